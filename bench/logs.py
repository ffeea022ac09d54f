"""Time and peak memory of `cmfl convert` on a year's log of 1 and of 10 million orders."""

import gzip
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from bench import common as c

_CUSTOMERS, _CELL_KM = 20_000, 5
_CASE = """
[sites]
from_customers = 20
[service_cost]
per_km = 1
"""
_BY_NAME = '[customers]\nfile = "customers.csv"\n[history]\nskip = ["negative", "blank"]\n'
_BY_POINT = f'[history]\nskip = ["negative", "blank"]\ngrid = {_CELL_KM}\n'
_FORMS = {
    "CSV": ("orders.csv", _BY_NAME),
    "CSV, gzipped": ("orders.csv.gz", _BY_NAME),
    "Parquet": ("orders.parquet", _BY_NAME),
    "CSV, points on a grid": ("orders.csv", _BY_POINT),
}


def write_log(folder: Path, rows: int) -> None:
    """In no order, with a time and a point that differ in every row, returns and blanks."""
    rng = np.random.default_rng(c.SEED)
    names = pa.array([f"C{at:06}" for at in range(_CUSTOMERS)])
    homes = rng.uniform((2, 46), (8, 50), (_CUSTOMERS, 2))
    table = {"name": names, "lon": homes[:, 0], "lat": homes[:, 1]}
    pyarrow.csv.write_csv(pa.table(table), folder / "customers.csv")
    who, seconds = rng.integers(0, _CUSTOMERS, rows), rng.integers(0, 365 * 86_400, rows)
    points = (homes[who] + rng.normal(0, 0.01, (rows, 2))).round(6)
    log = pa.table(
        {
            "order": np.arange(rows),
            "date": np.datetime64("2025-01-01", "s") + seconds,
            "customer": names.take(who),
            "quantity": pa.array(rng.integers(-1, 40, rows), mask=rng.random(rows) < 0.001),
            "price": rng.uniform(1, 500, rows).round(2),
            "lon": points[:, 0],
            "lat": points[:, 1],
        }
    )
    pyarrow.csv.write_csv(log, folder / "orders.csv")
    pyarrow.parquet.write_table(log, folder / "orders.parquet")
    with (
        (folder / "orders.csv").open("rb") as plain,
        gzip.open(folder / "orders.csv.gz", "wb", 1) as packed,
    ):
        shutil.copyfileobj(plain, packed)


def main() -> None:
    parser = c.options(__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--runs", type=int, default=c.RUNS)
    arguments, table = parser.parse_args(), []
    for rows in arguments.rows:
        with tempfile.TemporaryDirectory() as name:
            write_log(folder := Path(name), rows)
            for form, (file, sections) in _FORMS.items():
                (folder / "case.toml").write_text(f'{_CASE}{sections}file = "{file}"\n')
                runs = [
                    c.run_command("convert", folder / "case.toml") for _ in range(arguments.runs)
                ]
                table.append(
                    {
                        "Rows": rows,
                        "Log": form,
                        "File MB": (folder / file).stat().st_size / 2**20,
                        "Seconds": c.spread([run.seconds for run in runs]),
                        "Peak MB": max(run.peak_megabytes for run in runs),
                    }
                )
    c.publish(arguments.out, "logs", {"Reading a log": table})


if __name__ == "__main__":
    main()
