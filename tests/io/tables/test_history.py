import datetime
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.model import limits

pytestmark = pytest.mark.filterwarnings("ignore::jaxopt_cmfl.model.errors.Note")

INSTANCE = cmfl.Instance([[1, 1, 1], [4, 3, 4]], customer_names=list("uvw"), outside_cost=9)
ORDERS = [((2024, 1, 30), "u", 2), ((2024, 2, 2), "v", 1.5), ((2024, 1, 30), "u", 3)]
DAYS = [[5, 0, 0], [0, 1.5, 0]]
TABLES = {
    "sites": "name,capacity\nA,2.5\nB,9\n",
    "customers": "name\nu\nv\nw\n",
    "allocation_cost": "site,u,v,w\nA,1,1,1\nB,4,3,4\n",
}


def log(style="%Y-%m-%d", header="date,customer,quantity"):
    rows = [f'"{datetime.datetime(*day, 9):{style}}",{who},{size}' for day, who, size in ORDERS]
    return "\n".join([header, *rows])


def read(folder, text, **options):
    (folder / "orders.csv").write_text(text)
    return cmfl.read_history(INSTANCE, folder / "orders.csv", **options).tolist()


def write(folder, **tables):
    for name, text in (TABLES | tables).items():
        (folder / f"{name}.csv").write_text(text)
    return folder


@pytest.mark.parametrize(
    "style",
    [
        "%Y-%m-%d", "%Y/%m/%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y",
        "%d.%m.%y", "%m/%d/%y %I:%M %p", "%d %b %Y", "%B %d, %Y", "%a, %d-%b-%y", "%y-%m-%d",
    ],
)  # fmt: skip
def test_a_log_adds_up_its_rows_however_dates_are_written(tmp_path, style):
    with pytest.warns(
        UserWarning, match="2 days, from 2024-01-30 to 2024-02-02; 2 dates .* left out"
    ):
        assert read(tmp_path, log(style)) == DAYS


def test_dates_with_no_order_can_count_as_days(tmp_path):
    assert read(tmp_path, log(), empty_days="zero") == [DAYS[0], [0] * 3, [0] * 3, DAYS[1]]


def test_with_no_quantity_each_row_is_one_unit(tmp_path):
    with pytest.warns(UserWarning, match="each row counts as 1; columns not used: 'price'"):
        assert read(tmp_path, log(header="Order Date,Customer ID,price")) == [[2, 0, 0], [0, 1, 0]]


def test_an_unsettled_order_of_day_and_month_is_refused_or_given(tmp_path):
    text = "date,customer\n01/02/2024,u\n02/01/2024,v"
    with pytest.raises(cmfl.InputError, match=r"row 2.*could be 2024-01-02 or 2024-02-01"):
        read(tmp_path, text)
    assert read(tmp_path, text, date_order="day-first") == [[0, 1, 0], [1, 0, 0]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("13/01/2024,u,1\n01/14/2024,u,1", "row 3.* does not fit, as row 2 has '13/01/2024'"),
        ("2024-02-30,u,1", "row 2, column A.* is no date"),
        (",u,1", "row 2, column A.* is empty"),
        ("2024-01-01,x,1", "row 2, column B.*unknown customer 'x'"),
        ("2024-01-01,u,-1", "row 2, column C.*must not be negative"),
        ("2024-01-01,u,", "row 2, column C.*is empty"),
        ("2024-01-01,u,1\nTotal,,1", "row of totals"),
    ],
)
def test_a_bad_log_is_explained(tmp_path, rows, message):
    with pytest.raises(cmfl.InputError, match=f"orders.csv.*{message}"):
        read(tmp_path, f"date,customer,quantity\n{rows}")


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    frame = pd.DataFrame({"date": [datetime.datetime(2024, 2, 1), "13/01/2024"], "customer": "u"})
    with pytest.raises(cmfl.InputError, match="swapped day and month"):
        cmfl.read_history(INSTANCE, frame)


def test_a_history_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_HISTORY", 11)
    for attempt in (
        lambda: read(tmp_path, log(), empty_days="zero"),
        lambda: INSTANCE.replace(history=DAYS * 2),
    ):
        with pytest.raises(cmfl.InputError, match="4 days x 3 customers is over the limit"):
            attempt()


@given(
    st.lists(
        st.tuples(
            st.dates(datetime.date(2020, 1, 1), datetime.date(2020, 3, 1)),
            st.sampled_from("uvw"),
            st.integers(0, 99),
        ),
        min_size=1,
    )
)
def test_a_log_and_its_table_of_days_agree(orders):
    frame = pd.DataFrame(orders, columns=["date", "customer", "quantity"])
    wide = frame.pivot_table("quantity", "date", "customer", "sum").reindex(columns=list("wvu"))
    wanted = wide[list("uvw")].fillna(0).to_numpy()
    for source in frame, frame.set_index("date"), wide, wide.reset_index():
        assert np.array_equal(cmfl.read_history(INSTANCE, source), wanted)


@given(st.text("0123456789-/.: TJanZ", max_size=22))
def test_any_date_is_read_or_refused(text):
    frame = pd.DataFrame({"date": [text, "2024-01-01"], "customer": "u"})
    try:
        assert cmfl.read_history(INSTANCE, frame).sum() == 2
    except cmfl.InputError as error:
        assert "column A" in str(error)


def test_a_history_comes_from_a_folder_a_case_file_or_an_option(cli, tmp_path):
    (tmp_path / "with").mkdir()
    (tmp_path / "without").mkdir()
    wanted = cmfl.read_instance(write(tmp_path / "with", history=log()))
    assert wanted.history.tolist() == DAYS and wanted.capacity.tolist() == [2.5, 9]
    (write(tmp_path / "without").parent / "orders.csv").write_text(log(header="On,Who,Kg"))
    sections = "".join(f'[{name}]\nfile = "without/{name}.csv"\n' for name in TABLES)
    history = '[history]\nfile = "orders.csv"\ndate = "On"\ncustomer = "Who"\nquantity = "Kg"'
    (tmp_path / "with.toml").write_text(sections + history)
    assert cmfl.read_instance(tmp_path / "with.toml") == wanted
    status, out, err = cli("solve", "without", "--history", "with/history.csv", "-o", "-")
    assert status == 0 and "3 orders on 2 days" in err
    assert json.loads(out)["cost"] == cmfl.solve(wanted).cost


def test_a_plan_is_tested_on_days_that_it_was_not_made_for(cli, tmp_path):
    write(tmp_path, settings="setting,value\nhard_capacity,yes")
    (tmp_path / "early.txt").write_text(log())
    (tmp_path / "late.txt").write_text("u,v,w\n1,1,1\n20,0,0")
    assert cli("solve", ".", "--history", "early.txt", "-o", "plan.jsonl")[0] == 0
    found = json.loads(cli("evaluate", ".", "plan.jsonl", "--history", "late.txt", "-o", "-")[1])
    assert (found["unserved_days"], found["overloaded_days"], found["mean_unserved"]) == (
        1,
        1,
        4.25,
    )
    assert "NOT SERVED" in cli("evaluate", ".", "plan.jsonl", "--requests", "late.txt")[1]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"customers": "name,demand\nu,high\nv,low\nw,"},
            "holds no numbers, or few, so it is not used",
        ),
        (
            {"customers": "name,demand 2020\nu,1\nv,2\nw,3"},
            "is not used; to use it, name it 'demand'",
        ),
        ({"history": "version,change\n1,first draft"}, "history.csv: is not used"),
    ],
)
def test_what_was_no_field_before_is_left_alone(tmp_path, tables, message):
    with pytest.warns(UserWarning, match=message):
        instance = cmfl.read_instance(write(tmp_path, sites="name\nA\nB", **tables))
    assert instance.demand is None and instance.history is None


def test_a_slip_in_a_column_of_demands_is_an_error(tmp_path):
    with pytest.raises(cmfl.InputError, match=r"row 3, column B \('demand'\): expected a number"):
        cmfl.read_instance(write(tmp_path, customers="name,demand\nu,1\nv,2o\nw,3"))


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("Order No,Ship Date,CustomerID,OrderQty,Amount\n7,31JAN2025,u,2,$9", [[2, 0, 0]]),
        ("date,u,v,w,remarks\n2024-01-01,1,2,3,rain\n2024-01-01,1,0,0,", [[2, 2, 3]]),
        ("Year,Month,Day,customer\n2024,1,5,u\n2024,2,5,u", "no column 'date'"),
        ("date,customer\n15.01,u\n15.02,u", "is no date"),
        ("date,customer,amount\n2024-01-01,u,$199", "is money"),
        ("date,u,v,w\n2024-01-01,1,2,3\n2024-01-02,1,2,3\n,2,4,6", "row 4.*row of totals"),
        ("0,1,2\n5,6,7", "expected a column per customer"),
    ],
)
def test_what_looks_like_a_history_is_read_rightly_or_refused(tmp_path, text, wanted):
    if isinstance(wanted, list):
        assert read(tmp_path, text) == wanted
    else:
        with pytest.raises(cmfl.InputError, match=wanted):
            read(tmp_path, text)


def test_another_history_is_read_as_the_case_reads_its_own(cli, tmp_path):
    write(tmp_path, orders=log(header="On,Who,Kg"))
    sections = "".join(f'[{name}]\nfile = "{name}.csv"\n' for name in TABLES)
    keys = (
        'file = "orders.csv"\ndate = "On"\ncustomer = "Who"\nquantity = "Kg"\nempty_days = "zero"'
    )
    (tmp_path / "case.toml").write_text(f"{sections}[history]\n{keys}")
    own = cli("convert", "case.toml", "-o", "-")[1]
    assert cli("convert", "case.toml", "--history", "orders.csv", "-o", "-")[1] == own
    assert len(json.loads(own)["history"]) == 4
