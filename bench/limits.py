"""Time and memory to refuse input past each limit, with the address space capped at 4 GB."""

import gzip
import json
import tempfile
import zipfile
from pathlib import Path
from typing import Any

from bench import common as c
from jaxopt_cmfl.model import limits

_CAP = "sh", "-c", 'ulimit -v 4194304; exec "$@"', "sh"


def calls(folder: Path) -> dict[str, list[Any]]:
    def solve(name: str, text: str) -> list[Any]:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
        return ["solve", folder / Path(name).parts[0]]

    def sized(sites: int, customers: int) -> str:
        return json.dumps(
            {"allocation_cost": 1, "capacity": [10] * sites, "probability": [1] * customers}
        )

    with zipfile.ZipFile(folder / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * (limits.MAX_WORKBOOK_BYTES + 1))
    (folder / "plan.json").write_text(json.dumps([at % 8 for at in range(55)]))
    for name, rows in ("long", limits.MAX_LOG_ROWS + 2**20), ("wide", 2**22):
        row = b"2025-03-03,1," + b"x" * (limits.MAX_LOG_BYTES // 2**22) * (name == "wide") + b"\n"
        part = gzip.compress(row * 2**14)  # gzip files may be joined end to end
        header = gzip.compress(b"date,customer,remark\n")
        (folder / f"{name}.csv.gz").write_bytes(header + part * (rows // 2**14))
    solve("large.json", sized(1000, 10_000))
    return {
        "sites": solve("sites.json", sized(limits.MAX_SITES + 1, 1)),
        "customers": solve("customers.json", sized(1, limits.MAX_CUSTOMERS + 1)),
        "pairs": solve("pairs.json", sized(limits.MAX_SITES, limits.MAX_CUSTOMERS)),
        "generated size": ["generate", "--sites", 10**6, "--customers", 10**6, "-o", "-"],
        "line length": solve("long.jsonl", '{"name": "' + "x" * 2 * limits.MAX_LINE_BYTES),
        "JSON values": solve("values.jsonl", '{"allocation_cost": [[' + "1," * 10**8 + "1]]}"),
        "JSON lists": solve("lists.jsonl", '{"allocation_cost": [' + "[]," * 10**7 + "[]]}"),
        "JSON nesting": solve("deep.json", "[" * 10**7),
        "TOML nesting": solve("deep.toml", "a = " + "[" * 10**5),
        "workbook size": ["solve", folder / "bomb.xlsx"],
        "CSV cells": solve("cells/sites.csv", "a,b\n" * limits.MAX_TABLE_CELLS),
        "log rows": ["solve", "paper", "--history", folder / "long.csv.gz"],
        "log size": ["solve", "paper", "--history", folder / "wide.csv.gz"],
        "sweep grid": ["sweep", "paper", "--vary", "capacity=1:2:1000000000000"],
        "sampled days": ["evaluate", "paper", folder / "plan.json", "--scenarios", 10**12],
        "exact model": ["export", folder / "large.json", "-o", folder / "large.mps"],
    }


def main() -> None:
    arguments, rows = c.options(__doc__).parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        for name, words in calls(Path(folder)).items():
            run = c.run_command(*words, check=False, prefix=_CAP)
            is_clear = run.status in (1, 2) and "Traceback" not in run.stderr
            is_clear &= (
                "over the limit" in run.stderr or "expected a whole number from" in run.stderr
            )
            rows.append(
                {
                    "Limit": name,
                    "Refused clearly": "yes" if is_clear else "NO",
                    "Seconds": run.seconds,
                    "Peak MB": run.peak_megabytes,
                }
            )
    c.publish(arguments.out, "limits", {"limits": rows})


if __name__ == "__main__":
    main()
