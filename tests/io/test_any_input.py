"""Whatever a reader is given, it returns an instance or raises our own error, on one line."""

import io
import json
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.io.tables.template import write_templates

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
    return folder


@settings(max_examples=400)
@given(
    st.dictionaries(st.sampled_from([*vars(crowded()), "format"]), values, min_size=1, max_size=2)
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
