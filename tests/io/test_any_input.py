"""Whatever a reader is given, it returns an instance or raises our own error, on one line."""

import io
import json
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.io.tables.template import write_templates
from jaxopt_cmfl.model.fields import FIELDS

from helpers import crowded

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=7) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=15,
)
scraps = st.sampled_from(
    [
        b",",
        b";",
        b'"',
        b"\n",
        b"\t",
        b"-",
        b"%",
        b"1e999",
        b"\0",
        b"\xff",
        b"[",
        b"=",
        b".",
        b"name",
    ]
) | st.binary(max_size=4)
edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), scraps), min_size=1, max_size=3)


def damaged(content, changes):
    for where, removed, added in changes:
        at = int(where**2 * len(content))  # most often near the header
        content = content[:at] + added + content[at + removed :]
    return content


def read_or_refuse(path, **options):
    try:
        assert all(isinstance(each, cmfl.Instance) for each in cmfl.read_instances(path, **options))
    except cmfl.InputError as error:
        assert "\n" not in str(error).replace(str(path.parent), "")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    write_templates(
        [folder / "book.xlsx", folder / "csv", folder / "case" / "case.toml"], overwrite=False
    )
    cmfl.write_instances(crowded(), folder / "one.json")
    cmfl.write_instances([crowded()] * 2, folder / "two.jsonl")
    (folder / "cap.txt").write_text("2 2\n5 1\n5 2\n1 3 4\n1 5 6\n")
    for name in "csv/history.csv", "case/orders.csv":  # a few orders are quicker to read
        (folder / name).write_text(
            "".join((folder / name).read_text().splitlines(keepends=True)[:60])
        )
    point = {"type": "Point", "coordinates": [4.5, 52]}
    features = [{"type": "Feature", "properties": {"name": "A", "capacity": 2}, "geometry": point}]
    (folder / "gis").mkdir()
    (folder / "gis/sites.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    (folder / "gis/customers.csv").write_text("name,WKT\nu,POINT (4 52)\nv,POINT (5 52)\n")
    (folder / "gis/service_cost.csv").write_text(
        "from_id,to_id,travel_time\nu,A,1\nv,A,NA\nu,v,3\n"
    )
    pd.DataFrame({"u": [1], "v": [2]}, ["A"]).to_parquet(folder / "gis/allocation_cost.parquet")
    book = openpyxl.load_workbook(folder / "book.xlsx")
    book["history"].delete_rows(20, 10**4)
    book.save(folder / "book.xlsx")
    return folder


@settings(max_examples=400)
@given(
    st.dictionaries(
        st.sampled_from([*FIELDS, "name", "site_names", "customer_names", "format"]),
        values,
        min_size=1,
        max_size=2,
    )
)
def test_any_field_values(folder, changes):
    (folder / "any.json").write_text(json.dumps(crowded().to_dict() | changes))
    read_or_refuse(folder / "any.json")


@pytest.mark.parametrize(
    ("file", "source"),
    [
        ("one.json", "one.json"),
        ("two.jsonl", "two.jsonl"),
        ("cap.txt", "cap.txt"),
        ("book.xlsx", "book.xlsx"),
        ("case/case.toml", "case/case.toml"),
        ("case/roads.csv", "case/case.toml"),
        ("csv/sites.csv", "csv"),
        ("csv/distances.csv", "csv"),
        ("csv/settings.csv", "csv"),
        ("csv/history.csv", "csv"),
        ("gis/sites.geojson", "gis"),
        ("gis/customers.csv", "gis"),
        ("gis/service_cost.csv", "gis"),
        ("gis/allocation_cost.parquet", "gis"),
    ],
)
@given(changes=edits)
def test_any_damage_to_a_file(folder, file, source, changes):
    original = (folder / file).read_bytes()
    try:
        (folder / file).write_bytes(damaged(original, changes))
        read_or_refuse(folder / source, format="orlib" if file == "cap.txt" else None)
    finally:
        (folder / file).write_bytes(original)


@given(edits, st.integers(1, 4))
def test_any_damage_inside_a_workbook(folder, changes, sheet):
    content = io.BytesIO()
    with zipfile.ZipFile(folder / "book.xlsx") as source, zipfile.ZipFile(content, "w") as target:
        for name in source.namelist():
            part = source.read(name)
            target.writestr(
                name, damaged(part, changes) if name.endswith(f"sheet{sheet}.xml") else part
            )
    (folder / "damaged.xlsx").write_bytes(content.getvalue())
    read_or_refuse(folder / "damaged.xlsx")


@settings(max_examples=200)
@given(
    st.lists(
        st.lists(
            st.sampled_from(
                ["", "site", "customer", "Harbour", "C001", "from", "to", "1", "1,5", "x"]
            ),
            max_size=4,
        ),
        max_size=4,
    )
)
def test_any_small_cost_table(folder, rows):
    table = folder / "csv" / "service_cost.csv"
    try:
        table.write_text("\n".join(map(";".join, rows)))
        read_or_refuse(folder / "csv")
    finally:
        table.unlink()
