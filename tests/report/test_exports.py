import csv

import openpyxl
import pytest

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.io.plans import read_plan

from helpers import crowded

SITES, CUSTOMERS = (
    ["=1+1", "+Zürich", "@home"],
    ["-5", "007", "060816029.00", "d", "e", "f", "bell\a"],
)
INSTANCE = crowded(name="=cmd", site_names=SITES, customer_names=CUSTOMERS)


@pytest.fixture(scope="module")
def result():
    return cmfl.solve(INSTANCE)


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_workbook_holds_names_as_text(result, tmp_path):
    cmfl.write_results(result, tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert book.sheetnames == ["assignments", "sites", "transfers", "costs"]
    assert [cell.value for cell in book["sites"]["A"]][1:] == SITES
    assert [cell.value for cell in book["assignments"]["A"]][1:4] == CUSTOMERS[:3]
    assert list(book["transfers"].values)[1] == ("=1+1", "+Zürich", "facility", 1)
    assert dict(book["costs"].values)["cost"] == pytest.approx(result.cost)
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}


def test_csv_files_guard_names_and_give_the_plan_back(result, tmp_path):
    cmfl.write_results(result, tmp_path / "plan.csv")
    assert [row["site"] for row in rows_of(tmp_path / "plan-sites.csv")] == [
        f"'{name}" for name in SITES
    ]
    assert [row["customer"] for row in rows_of(tmp_path / "plan.csv")][:3] == [
        "'-5",
        "007",
        "060816029.00",
    ]
    assert len(rows_of(tmp_path / "plan-transfers.csv")) == 2
    assert read_plan(INSTANCE, tmp_path / "plan.csv") == cmfl.Plan(
        result.assignment, result.open_sites
    )


def test_a_batch_has_a_row_per_instance(result, tmp_path):
    results = [result, cmfl.solve(crowded(capacity=0))]
    cmfl.write_results(results, tmp_path / "all.csv")
    rows = rows_of(tmp_path / "all.csv")
    assert [(row["name"], row["status"]) for row in rows] == [
        ("'=cmd", "optimal"),
        ("crowded", "infeasible"),
    ]
    assert cmfl.to_frames(results)["results"]["cost"][0] == float(rows[0]["cost"]) == result.cost


def test_a_result_as_dataframes(result):
    frames = cmfl.to_frames(result)
    assert frames["sites"]["transfers_in"].tolist() == [0, 1, 2]
    assert frames["assignments"]["allocation_cost"].sum() == result.breakdown["allocation"]
