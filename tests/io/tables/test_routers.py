"""Tables of pairs as routers write them, and their units."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.model.errors import near_miss

pytestmark = pytest.mark.filterwarnings("ignore::jaxopt_cmfl.model.errors.Note")

COSTS = [[10, 20, 30], [40, 25, 15]]
PAIRS = [(s, c, COSTS[i][j], i, j) for i, s in enumerate("AB") for j, c in enumerate("uvw")]
PLACES = {"sites": "name\nA\nB", "customers": "name\nu\nv\nw"}
ON_A_LINE = {"sites": "name,x,y\nA,0,0\nB,1000,0", "customers": "name,x,y\nu,3000,0"}


def long(header, row):
    return "\n".join([header, *(row.format(s=s, c=c, v=v, i=i, j=j) for s, c, v, i, j in PAIRS)])


def read(folder, settings=None, **tables):
    if settings:
        tables["settings"] = "setting,value\n" + "\n".join(
            f"{key},{value}" for key, value in settings.items()
        )
    for name, text in (PLACES | tables).items():
        if text is not None:
            (folder / f"{name}.csv").write_text(text)
    return cmfl.read_instance(folder)


@pytest.mark.parametrize(
    "table",
    [
        long(
            "origin_id,destination_id,entry_cost,network_cost,exit_cost,total_cost",
            "{s},{c},0,1,0,{v}",
        ),
        long(",from_id,to_id,travel_time", "0,{c},{s},{v}"),
        long("InputID,TargetID,Distance", "{c},{s},{v}"),
        long(
            "OriginOID,DestinationOID,OriginName,DestinationName,DestinationRank,Total_Time",
            "{i},{j},{s},{c},1,{v}",
        ),
        long(
            "ObjectID,Name,OriginID,DestinationID,Total_Miles,Shape_Length",
            "7,{c} - {s},{j},{i},{v},3",
        ),
        long("from_index,to_index,distance", "{j},{i},{v}"),
        long("site,destination,value", "{s},{c},{v}"),
        "u,w,v\n10,30,20\n40,15,25",
        "10,40\n20,25\n30,15",
        ",0,1,2\n0,10,20,30\n1,40,25,15",
        "site,A,B,u,v,w\nA,0,1,10,20,30\nB,1,0,40,25,15\nu,9,9,0,9,9\nv,9,9,9,0,9\nw,9,9,9,9,0",
    ],
    ids=range(11),
)
def test_a_routers_table_is_read_in_its_own_direction(tmp_path, table):
    assert read(tmp_path, allocation_cost=table).allocation_cost.tolist() == COSTS


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            long("from_id,to_id,distance,time", "{s},{c},{v},1"),
            "of 'distance', 'time', head the one",
        ),
        (
            long("from_id,to_id,cost", "{s},{c},{v}\n{c},{s},1"),
            "which of 'from_id', 'to_id' is the site",
        ),
        (long("from_id,to_id,cost", "{i},{j},{v}"), "no row has a site's and a customer's name"),
        (long("from_id,to_id,cost", "{s},{c},{v}") + "\nA,x,1", "row 8.*unknown customer 'x'"),
        ("site,customer,value\nA,u,1\nv,B,2", "row 3.*unknown site 'v'"),
        (long("depot,client,km", "{s},{c},{v}"), "the header has 'depot', 'client', 'km'"),
        (
            ",A,B,u,v,w\nA,0,1,1,2,3\nB,1,0,4,2,1\nu,9,9,0,9,9\nv,9,9,9,0,9\nw,9,9,9,9,0",
            "directions differ",
        ),
    ],
    ids=range(7),
)
def test_a_choice_that_remains_is_not_guessed(tmp_path, table, message):
    with pytest.raises(cmfl.InputError, match=message):
        read(tmp_path, allocation_cost=table)


@pytest.mark.parametrize("word", ["NA", "NaN", "NULL", "None", "<Null>", "#N/A", "inf", "Infinity"])
@pytest.mark.parametrize("table", ["allocation_cost", "service_cost", "distances"])
def test_a_word_for_no_value_forbids_the_pair(tmp_path, word, table):
    settings = {"allocation_cost_per_km": 0} if table == "distances" else {"allocation_cost": 1}
    with pytest.warns(UserWarning, match="1 of 6 pairs have no value"):
        instance = read(tmp_path, settings, **{table: f"site,u,v,w\nA,1,2,{word}\nB,4,5,6"})
    assert np.argwhere(np.isinf(instance.allocation_cost)).tolist() == [[0, 2]]


def test_a_workbooks_na_forbids_the_pair(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "allocation_cost"
    for row in ["site", "u", "v"], ["A", 1, "#N/A"], ["NA", 3, 4]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    instance = cmfl.read_instance(tmp_path / "book.xlsx")
    assert instance.allocation_cost.tolist() == [[1, np.inf], [3, 4]] and instance.site_names == (
        "A",
        "NA",
    )


@pytest.mark.parametrize("missing", [["sites"], ["customers"], ["sites", "customers"]])
@pytest.mark.parametrize(
    "table",
    [long("site,customer,value", "{s},{c},{v}"), ",u,v,w\nA,10,20,30\nB,40,25,15"],
    ids=["long", "wide"],
)
def test_places_may_be_named_only_in_the_table_of_pairs(tmp_path, missing, table):
    instance = read(tmp_path, {"probability": 0.5}, allocation_cost=table, **dict.fromkeys(missing))
    assert (instance.site_names, instance.customer_names) == (tuple("AB"), tuple("uvw"))
    assert instance.allocation_cost.tolist() == COSTS and instance.probability[0] == 0.5


@pytest.mark.parametrize(
    ("header", "settings", "factor"),
    [
        ("distance,time", {"allocation_cost_per_km": 1}, 1),
        ("Total_Feet,Total_Hours", {"allocation_cost_per_km": 1}, 0.0003048),
        ("DURATION_H,DIST_KM", {"allocation_cost_per_minute": 1}, 60),
        (
            "duration,distance",
            {"allocation_cost_per_minute": 1, "distance_unit": "seconds"},
            1 / 60,
        ),
    ],
)
def test_the_rate_chooses_its_column_and_the_header_its_unit(tmp_path, header, settings, factor):
    instance = read(tmp_path, settings, distances=long(f"from_id,to_id,{header}", "{s},{c},{v},1"))
    assert instance.allocation_cost == pytest.approx(np.multiply(COSTS, factor))


@pytest.mark.parametrize(
    ("settings", "costs"),
    [
        ({}, [3000, 2000]),
        ({"coordinate_unit": "ft"}, [0.9144, 0.6096]),
        ({"distance_unit": "m", "max_distance": 2000}, [np.inf, 2]),
        ({"coordinate_unit": "m", "distance_unit": "km", "max_distance": 2}, [np.inf, 2]),
    ],
)
def test_coordinates_have_a_unit(tmp_path, settings, costs):
    instance = read(tmp_path, {"allocation_cost_per_km": 1, **settings}, **ON_A_LINE)
    assert instance.allocation_cost[:, 0] == pytest.approx(costs)


@pytest.mark.parametrize("setting", ["distance_unit", "site_distance_unit", "coordinate_unit"])
def test_no_setting_is_silently_unused(tmp_path, setting):
    with pytest.warns(UserWarning, match=f": {setting} is not used"):
        read(tmp_path, {"allocation_cost": 1, setting: "m"})


def test_a_rate_needs_its_own_kind_of_unit(tmp_path):
    with pytest.raises(cmfl.InputError, match="per minute needs distances in one of s, min, h"):
        read(tmp_path, {"allocation_cost_per_minute": 1}, **ON_A_LINE)


@pytest.mark.parametrize(
    ("text", "known", "wanted"),
    [
        ("min", ["km", "m", "mi"], None),
        ("sites.demand", ["sites.decimal"], None),
        (
            "allocation_cost_per_mile",
            ["allocation_cost_per_minute", "allocation_cost_per_km"],
            None,
        ),
        ("max_customers", ["min_customers"], None),
        ("opening_cots", ["opening_cost"], "opening_cost"),
        ("Probabilty", ["probability"], "probability"),
        ("7", ["007", "8"], "007"),
    ],
)
def test_only_a_slip_of_the_pen_gets_a_suggestion(text, known, wanted):
    assert near_miss(text, known) == wanted


@given(st.permutations(PAIRS), st.booleans(), st.integers(0, 2))
def test_any_order_and_direction_of_rows_gives_the_same_costs(rows, is_reversed, dropped):
    ends = ["to_id", "from_id"] if is_reversed else ["from_id", "to_id"]
    frame = pd.DataFrame([row[:3] for row in rows[dropped:]], columns=[*ends, "travel_time"])
    names = (pd.DataFrame({"name": list(each)}) for each in ("AB", "uvw"))
    wanted = np.array(COSTS, float)
    for *_, i, j in rows[:dropped]:
        wanted[i, j] = np.inf
    assert np.array_equal(cmfl.from_frames(*names, allocation_cost=frame).allocation_cost, wanted)


@pytest.mark.parametrize("corner", ["from", "Origin", ""])
def test_a_wide_table_between_sites_may_have_an_ends_word_in_its_corner(tmp_path, corner):
    costs, transfers = long("site,customer,value", "{s},{c},{v}"), f"{corner},A,B\nA,0,3\nB,4,0"
    instance = read(tmp_path, allocation_cost=costs, transfer_cost=transfers)
    assert instance.transfer_cost.tolist() == [[0, 3], [4, 0]]


@pytest.mark.parametrize(
    ("sites", "table"),
    [
        ("A\nB", ",site,u,v,w\n0,B,40,25,15\n1,A,10,20,30"),
        ("A\nB", ",u,v,w\n0,10,20,30\n1,40,25,15"),
        ("1\n0", ",u,v,w\n0,40,25,15\n1,10,20,30"),
        ("1\n0", ",site,u,v,w\n0,1,10,20,30\n1,0,40,25,15"),
        ("0\n1", long("from_id,to_id,cost", "{i}.0,{c},{v}")),
        ("x - A\nx - B", long("Name,OriginID,DestinationID,cost", "x - {s} - {c},{i},{j},{v}")),
    ],
)
def test_row_numbers_and_respelt_names_do_not_hide_the_places(tmp_path, sites, table):
    instance = read(tmp_path, sites=f"name\n{sites}", allocation_cost=table)
    assert instance.allocation_cost.tolist() == COSTS


def test_a_frames_index_from_zero_is_joined_if_it_is_the_names():
    sites, costs = pd.DataFrame({"name": [1, 0]}), pd.DataFrame(COSTS[::-1], columns=list("uvw"))
    for frame in costs, costs.stack():
        assert (
            cmfl.from_frames(sites, None, allocation_cost=frame).allocation_cost.tolist() == COSTS
        )


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"sites": "name\n1\n2\n3", "allocation_cost": ",u,v\n1,1,1\n2,1,1\n3,1,1"}
            | {"customers": "name\nu\nv", "transfer_cost": ",1,2\n1,0,13\n2,22,0"},
            "no column for site '3'",
        ),
        ({"customers": None, "allocation_cost": "A,B\n1,2\n3,4\n5,6"}, "does not name them all"),
        (
            {"customers": "name\nu", "allocation_cost": "from,to,cost\nB,u,5\nu,A,30\nu,B,40"},
            "more than one way",
        ),
    ],
)
def test_a_missing_row_or_column_does_not_change_how_a_table_is_read(tmp_path, tables, message):
    with pytest.raises(cmfl.InputError, match=message):
        read(tmp_path, **tables)


def test_a_unit_between_sites_leaves_other_distances_alone_if_no_transfer_takes_it(tmp_path):
    settings = {"allocation_cost_per_km": 1, "site_distance_unit": "m"}
    with pytest.warns(UserWarning, match="site_distance_unit is not used"):
        assert read(tmp_path, settings, **ON_A_LINE).allocation_cost.tolist() == [[3000], [2000]]
