import json
import zipfile

import pytest

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.model import limits

from helpers import crowded, tiny

NAMED = crowded(site_names=["Zürich", "Besançon", "São Paulo"])
ORLIB = " 2 3\n capacity 10.\n 5 4.5\n 7\n 1 9\n 8\n 2 9\n 9\n 9 1\n"


def test_instances_and_results_survive_a_round_trip(tmp_path):
    instances = [*(tiny(seed, seed % 2) for seed in range(20)), *cmfl.generate("clustered"), NAMED]
    cmfl.write_instances(instances, tmp_path / "in.jsonl")
    assert list(cmfl.read_instances(tmp_path / "in.jsonl")) == instances
    results = cmfl.solve_batch(instances)
    cmfl.write_results(results, tmp_path / "out.jsonl")
    assert [each.to_dict() for each in cmfl.read_results(tmp_path / "out.jsonl")] == [
        each.to_dict() for each in results
    ]


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("name", ["one.json", "one.jsonl"])
def test_json_from_windows_editors_opens(tmp_path, name, encoding):
    text = json.dumps(NAMED.to_dict(), ensure_ascii=False, indent=2 if name == "one.json" else None)
    (tmp_path / name).write_text(f"{text}\n\n", encoding, newline="\r\n")
    assert cmfl.read_instance(tmp_path / name) == NAMED


def test_a_nameless_instance_is_named_after_its_place(tmp_path):
    (tmp_path / "set.jsonl").write_text('{"allocation_cost": [[1]]}\n\n{"allocation_cost": [[2]]}')
    assert [each.name for each in cmfl.read_instances(tmp_path / "set.jsonl")] == ["set:1", "set:3"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"allocation_cost": [[NaN]]}', r"allocation_cost\[0\]\[0\]: must be finite, got NaN"),
        ('{"allocation_cost": [[Infinity]]}', r"allocation_cost\[0\]\[0\]: .*Infinity"),
        ('{"allocation_cost": [[1e999]]}', r"allocation_cost\[0\]\[0\]: .*1e999"),
        (
            '{"capacity": 1, "allocation_cost": [[1]], "capacity": 2}',
            "field 'capacity' appears 2 times",
        ),
        ('{"allocation_cost": [[1]]', "not valid JSON at column 26"),
        ("[1, 2]", "expected one instance"),
        ('{"allocation_cost": ' + "[" * 40 + "]" * 40 + "}", "the nesting is over the limit"),
        ("[" * 500_000, "the nesting is over the limit"),
    ],
    ids=range(8),
)
def test_a_bad_line_is_named(tmp_path, line, message):
    (tmp_path / "bad.jsonl").write_text('{"allocation_cost": [[1]]}\n' + line)
    with pytest.raises(cmfl.InputError, match=f"bad.jsonl, line 2: {message}"):
        list(cmfl.read_instances(tmp_path / "bad.jsonl"))


def test_an_overlong_line_is_refused_and_the_next_is_read(tmp_path, monkeypatch):
    from jaxopt_cmfl.io.decoding import read_lines

    monkeypatch.setattr(limits, "MAX_LINE_BYTES", 2**21)
    (tmp_path / "long.jsonl").write_text("1" * 2**23 + "\n{}\n")
    assert list(read_lines(tmp_path / "long.jsonl")) == [(1, None), (2, "{}")]
    with pytest.raises(cmfl.InputError, match="line 1: the line's length is over the limit"):
        cmfl.read_instance(tmp_path / "long.jsonl")


def test_a_workbook_that_unpacks_too_large_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * 2**21)
    with pytest.raises(
        cmfl.InputError, match=r"bomb\.xlsx: the unpacked workbook is over the limit"
    ):
        cmfl.read_instance(tmp_path / "bomb.xlsx")


def test_a_failed_write_leaves_the_old_file(tmp_path, paper):
    path = tmp_path / "kept.json"
    cmfl.write_instances(paper, path)
    with pytest.raises(cmfl.InputError, match="already exists"):
        cmfl.write_instances(NAMED, path)
    with pytest.raises(cmfl.InputError, match="holds one instance"):
        cmfl.write_instances([NAMED, NAMED], path, overwrite=True)
    assert cmfl.read_instance(path) == paper and list(tmp_path.iterdir()) == [path]


def test_a_newer_result_format_is_refused(tmp_path):
    (tmp_path / "new.jsonl").write_text('{"format": 2, "name": "a", "status": "error"}')
    with pytest.raises(cmfl.InputError, match=r"new\.jsonl, line 1: .*format 2, newer.*upgrade"):
        list(cmfl.read_results(tmp_path / "new.jsonl"))


def test_orlib_files_are_read_as_uncapacitated(tmp_path):
    (tmp_path / "cap.txt").write_text(ORLIB)
    with pytest.warns(UserWarning, match="capacities and demands are ignored"):
        instance = cmfl.read_instance(tmp_path / "cap.txt", format="orlib")
    assert instance.allocation_cost.tolist() == [[1, 2, 9], [9, 9, 1]]
    assert cmfl.solve(instance).cost == 10 + 4.5 + 1 + 2 + 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ORLIB[:-3], "take 15 numbers, but it has 14"),
        (ORLIB.replace("2 9", "2 x"), "line 7: expected a number, got 'x'"),
        ("19000 9000", "over the limit"),
    ],
)
def test_a_bad_orlib_file_is_explained(tmp_path, text, message):
    (tmp_path / "cap.txt").write_text(text)
    with pytest.raises(cmfl.InputError, match=f"cap.txt: .*{message}"):
        cmfl.read_instance(tmp_path / "cap.txt", format="orlib")
