import csv
import io
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.io.tables.template import write_templates

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TABLES = {
    "sites": [
        ["name", "opening_cost", "capacity", "must_open"],
        ["Zürich", "1234.5", "2", "1"],
        ["São Paulo, Centro", "1250000", "3", "0"],
    ],
    "customers": [["name", "probability"], ["060816029.00", "0.8"], ["007", "0.57"], ["Café", "1"]],
    "allocation_cost": [
        ["site", "Café", "007", "060816029.00"],
        ["São Paulo, Centro", "6", "", "4.25"],
        ["Zürich", "3", "2.5", "1"],
    ],
}
WANTED = cmfl.Instance(
    [[1, 2.5, 3], [4.25, None, 6]],
    name="case",
    site_names=["Zürich", "São Paulo, Centro"],
    customer_names=["060816029.00", "007", "Café"],
    opening_cost=[1234.5, 1250000],
    capacity=[2, 3],
    must_open=[True, False],
    probability=[0.8, 0.57, 1],
)
LONG = [
    ["customer", "site", "value"],
    ["Café", "Zürich", "3"], ["007", "Zürich", "2.5"], ["060816029.00", "Zürich", "1"],
    ["Café", "São Paulo, Centro", "6"], ["060816029.00", "São Paulo, Centro", "4.25"],
]  # fmt: skip
COMMAS = {"1234.5": "1234,5", "0.8": "0,8", "0.57": "0,57", "4.25": "4,25", "2.5": "2,5"}


def respelt(spelling):
    return lambda rows: [[spelling.get(cell, cell) for cell in row] for row in rows]


def shouting(rows):
    return [
        [f" {cell.upper().replace('_', ' ')} " for cell in rows[0]],
        *([f" {cell}\xa0" for cell in row] for row in rows[1:]),
    ]


def with_title(rows):
    return [["Planning data, spring"], ["Exported:", "2024-03-01"], [], *rows]


def with_gaps(rows):
    spread = [["", row[0], "", *row[1:], ""] for row in rows]
    return [[], spread[0], [""] * 4, *spread[1:], [], [" "] * 3]


def decomposed(rows):
    return [
        [unicodedata.normalize("NFD", cell) if rows[0][0] == "site" else cell for cell in row]
        for row in rows
    ]


def save(folder, tables=TABLES, change=list, encoding="utf-8", first_line="", **dialect):
    folder = folder / "case"
    folder.mkdir(exist_ok=True)
    for name, rows in tables.items():
        text = io.StringIO()
        csv.writer(text, **{"lineterminator": "\n"} | dialect).writerows(change(rows))
        (folder / f"{name}.csv").write_bytes((first_line + text.getvalue()).encode(encoding))
    return folder


def save_workbook(folder, tables=TABLES, change=list):
    book = openpyxl.Workbook()
    for name, rows in tables.items():
        sheet = book.create_sheet(name.replace("_", " ").title())
        for row in change(rows):
            sheet.append(row)
    book.save(folder / "case.xlsx")
    return folder / "case.xlsx"


FORMS = {
    "clean": {},
    "byte-order mark": {"encoding": "utf-8-sig"},
    "UTF-16 with tabs": {"encoding": "utf-16", "delimiter": "\t"},
    "Windows code page": {"encoding": "cp1252"},
    "CRLF": {"lineterminator": "\r\n"},
    "CR": {"lineterminator": "\r"},
    "all quoted": {"quoting": csv.QUOTE_ALL},
    "semicolons": {"delimiter": ";"},
    "declared delimiter": {"delimiter": ";", "first_line": "sep=;\n"},
    "decimal commas": {"delimiter": ";", "change": respelt(COMMAS)},
    "quoted decimal commas": {"change": respelt(COMMAS)},
    "thousands commas": {"change": respelt({"1234.5": "1,234.5", "1250000": "1,250,000"})},
    "thousands points": {
        "delimiter": ";",
        "change": respelt(COMMAS | {"1234.5": "1.234,5", "1250000": "1.250.000"}),
    },
    "thousands spaces": {"change": respelt({"1234.5": "1\u202f234,5", "1250000": "1'250'000"})},
    "currency": {"change": respelt({"1234.5": "$1,234.50", "1250000": "1.25E+06 €"})},
    "percent": {"change": respelt({"0.8": "80%", "0.57": "57 %"})},
    "yes and no": {
        "change": lambda rows: (
            rows
            if len(rows[0]) != 4 or rows[0][0] == "site"
            else [rows[0], [*rows[1][:3], "Yes"], [*rows[2][:3], "no"]]
        )
    },
    "percent in the header": {
        "change": lambda rows: (
            [["name", "Probability (%)"], ["060816029.00", "80"], ["007", "57"], ["Café", "100"]]
            if "probability" in rows[0]
            else rows
        )
    },
    "case and spaces": {"change": shouting},
    "title": {"change": with_title},
    "empty rows and columns": {"change": with_gaps},
    "decomposed accents": {"change": decomposed},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("costs", [TABLES["allocation_cost"], LONG], ids=["wide", "long"])
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, form, costs):
    assert (
        cmfl.read_instance(save(tmp_path, TABLES | {"allocation_cost": costs}, **FORMS[form]))
        == WANTED
    )


@pytest.mark.parametrize("form", [name for name, form in FORMS.items() if set(form) <= {"change"}])
def test_a_workbook_reads_like_the_csv_files(tmp_path, form):
    assert cmfl.read_instance(save_workbook(tmp_path, **FORMS[form])) == WANTED


def test_a_matrix_may_have_customers_down_the_side(tmp_path):
    turned = list(map(list, zip(*TABLES["allocation_cost"], strict=True)))
    assert cmfl.read_instance(save(tmp_path, TABLES | {"allocation_cost": turned})) == WANTED


def test_missing_pairs_are_counted(tmp_path):
    with pytest.warns(UserWarning, match=r"allocation_cost\.csv: 1 of 6 pairs have no value"):
        cmfl.read_instance(save(tmp_path, TABLES | {"allocation_cost": LONG}))


def test_a_workbook_keeps_the_zeros_that_it_shows(tmp_path):
    book = openpyxl.load_workbook(path := save_workbook(tmp_path))
    for cell, value, shown in ("A2", 60816029, "000000000.00"), ("A3", 7, "000"), ("B2", 0.8, "0%"):
        book["Customers"][cell].value, book["Customers"][cell].number_format = value, shown
    book.save(path)
    assert cmfl.read_instance(path) == WANTED


@pytest.mark.parametrize(
    ("value", "message"), [("=1+1", "formula with no stored value"), ("#REF!", "the error #REF!")]
)
def test_a_cell_without_a_value_does_not_forbid_its_pair(tmp_path, value, message):
    with pytest.raises(
        cmfl.InputError, match=f"case.xlsx, sheet 'Allocation Cost', row 3, column C .*{message}"
    ):
        cmfl.read_instance(save_workbook(tmp_path, change=respelt({"2.5": value})))


@pytest.mark.parametrize(
    ("spelling", "delimiter", "message"),
    [
        (
            {"1234.5": "1,234"},
            ",",
            r"sites.csv, row 2, column B \('opening_cost'\): '1,234' is ambiguous",
        ),
        ({"1234.5": "1,234"}, ";", "'1,234' is ambiguous"),
        ({"1234.5": "1.234"}, ";", "'1.234' is ambiguous"),
        ({"1234.5": "12,34.5"}, ",", "expected a number, got '12,34.5'"),
        ({"1234.5": "nan"}, ",", "expected a number"),
        ({"1234.5": ""}, ",", "row 2, column B .*is empty"),
        ({"0.8": "80"}, ",", "customers.csv, row 2, column B .*write 80%"),
        (
            {"007": "Café"},
            ",",
            "customers.csv, row 4, column A .*duplicate name 'Café', already in row 3",
        ),
        ({"capacity": "capcity"}, ",", "row 1, column C .*name it 'capacity'"),
        ({"must_open": "Capacity"}, ",", "row 1, column D .*repeats the header"),
        ({"Café": "Total"}, ",", "customers.csv, row 4, column A .*looks like a row of totals"),
        ({"probability": "Probability (%)"}, ",", "'0.8' is ambiguous under this header"),
        ({"2": "2.000", "1234.5": "9"}, ",", "row 2, column C .*'2.000' is ambiguous"),
        ({"name": "label"}, ",", "customers.csv, row 1: no column 'name'"),
    ],
)
def test_doubt_is_an_error_with_its_place(tmp_path, spelling, delimiter, message):
    with pytest.raises(cmfl.InputError, match=message):
        cmfl.read_instance(save(tmp_path, change=respelt(spelling), delimiter=delimiter))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["7", "Zürich", "1"], "row 7, column A .*unknown customer '7'"),
        (["007", "Zürich", "9"], "row 7, column B .*duplicate pair .* already in row 3"),
        (["007", "São Paulo, Centro", "9", "5"], "row 7, column D: '5' is under no header"),
    ],
)
def test_a_bad_row_of_a_long_table_is_an_error(tmp_path, row, message):
    with pytest.raises(cmfl.InputError, match=f"allocation_cost.csv, {message}"):
        cmfl.read_instance(save(tmp_path, TABLES | {"allocation_cost": [*LONG, row]}))


def test_an_unquoted_thousands_comma_does_not_shift_a_row(tmp_path):
    sites = [
        ["name", "opening_cost", "capacity", "notes"],
        ["Zürich", "1", "200", "5", ""],
        ["São Paulo, Centro", "9", "5", ""],
    ]
    with pytest.raises(cmfl.InputError, match="row 2, column E: this row has more cells"):
        cmfl.read_instance(save(tmp_path, TABLES | {"sites": sites}))


def test_numbered_names_are_not_confused_with_costs(tmp_path):
    tables = {
        "sites": [["name"], ["1"], ["2"], ["3"]],
        "customers": [["name"], ["1"], ["2"]],
        "allocation_cost": [["site", "2", "1"], ["1", "2", "3"], ["3", "1", "2"], ["2", "5", "6"]],
    }
    assert cmfl.read_instance(save(tmp_path, tables)).allocation_cost.tolist() == [
        [3, 2],
        [6, 5],
        [2, 1],
    ]


def test_a_distance_column_may_not_contradict_its_unit(tmp_path):
    tables = TABLES | {"distances": [["customer", "site", "Miles"], *LONG[1:]]}
    settings = [["setting", "value"], ["service_cost_per_km", "1"]]
    assert (
        cmfl.read_instance(save(tmp_path, tables | {"settings": settings})).service_cost[0, 0]
        == 1.609344
    )
    with pytest.raises(
        cmfl.InputError, match="the unit is set to 'km', but the column is headed 'Miles'"
    ):
        cmfl.read_instance(
            save(tmp_path, tables | {"settings": [*settings, ["distance_unit", "km"]]})
        )


def test_a_merged_cell_holds_its_value_everywhere(tmp_path):
    book = openpyxl.load_workbook(path := save_workbook(tmp_path))
    book["Sites"].merge_cells("D2:D3")
    book.save(path)
    assert cmfl.read_instance(path).must_open.all()


def test_a_setting_settles_the_decimal_mark(tmp_path):
    tables = TABLES | {"settings": [["setting", "value"], ["decimal", "point"]]}
    assert (
        cmfl.read_instance(save(tmp_path, tables, respelt({"1234.5": "1,234"}))).opening_cost[0]
        == 1234
    )


def test_a_case_file_maps_columns_and_measures_distances(tmp_path):
    (tmp_path / "a.csv").write_text("Town,E,N\nШиш,0,0\nPole,0,90\n", "cp1251")
    (tmp_path / "b.csv").write_text("Who,E,N\nx,90,0\n")
    places = '[{}]\nfile = "{}.csv"\nencoding = "cp1251"\nname = "{}"\n{}\n'
    costs = "[allocation_cost]\nper_km = 2\n[transfer_cost]\nfixed = 5\nper_km = 1\n"
    for axes, quarter in ('longitude = "E"\nlatitude = "N"', 10007.557), ('x = "E"\ny = "N"', 90):
        text = places.format("sites", "a", "Town", f"{axes}\ncapacity = 12") + places.format(
            "customers", "b", "Who", axes
        )
        (tmp_path / "case.toml").write_text(text + costs, "utf-8-sig")
        instance = cmfl.read_instance(tmp_path / "case.toml")
        assert instance.site_names == ("Шиш", "Pole") and instance.capacity.tolist() == [12, 12]
        assert instance.allocation_cost[0, 0] == pytest.approx(2 * quarter)
        assert instance.transfer_cost[0, 1] == pytest.approx(5 + quarter)


def test_the_three_templates_are_one_instance(tmp_path):
    paths = [tmp_path / "book.xlsx", tmp_path / "csv", tmp_path / "case" / "case.toml"]
    write_templates(paths, overwrite=False)
    first, *others = map(cmfl.read_instance, paths)
    assert others == [first, first] and np.isinf(first.allocation_cost).any()
    assert cmfl.solve(first).has_plan


@pytest.mark.parametrize("layout", ["wide", "wide column", "long", "series"])
def test_dataframes_are_joined_by_name(layout):
    sites = pd.DataFrame(
        {"rent": [1234.5, 1250000], "capacity": [2, 3], "must_open": [True, False]},
        WANTED.site_names,
    )
    customers = pd.DataFrame({"name": WANTED.customer_names, "probability": WANTED.probability})
    long = pd.DataFrame(LONG[1:], columns=LONG[0]).astype({"value": float})
    wide = long.pivot(index="site", columns="customer", values="value")
    costs = {
        "wide": wide,
        "wide column": wide.reset_index(),
        "long": long,
        "series": long.set_index(["site", "customer"])["value"],
    }
    assert (
        cmfl.from_frames(
            sites, customers, allocation_cost=costs[layout], name="case", opening_cost="rent"
        )
        == WANTED
    )
