"""pandas, Polars, GeoPandas and Parquet: a typed column gives its value, or an error naming it."""

import datetime

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxopt_cmfl as cmfl

from order_logs import HISTORY, write_case

pytestmark = pytest.mark.filterwarnings("ignore::jaxopt_cmfl.model.errors.Note")

LOG = {
    "date": [datetime.date(2025, 3, day) for day in (3, 3, 4, 4)],
    "customer": ["ash", "birch"] * 2,
    "quantity": [4, 6, 8, 2],
}
PAIR = cmfl.Instance([[0, 0]], service_cost=[[1, 10]], customer_names=["ash", "birch"])


def places(name, x, y, crs):
    return gpd.GeoDataFrame({"name": [name]}, geometry=gpd.points_from_xy([x], [y]), crs=crs)


@pytest.mark.parametrize(
    ("crs", "depot", "shop", "km"),
    [
        ("EPSG:27700", (530_000, 180_000), (560_000, 200_000), 36.056),
        ("EPSG:2263", (1e6, 2e5), (1.03e6, 2.4e5), 15.240),  # in feet
        ("EPSG:4326", (5, 50), (5, 51), 111.195),
    ],
)
def test_the_reference_system_gives_the_unit(tmp_path, crs, depot, shop, km):
    sites, customers = places("depot", *depot, crs), places("shop", *shop, crs)
    case = cmfl.from_frames(sites, customers, allocation_cost_per_km=1)
    assert case.allocation_cost[0, 0] == pytest.approx(km, abs=5e-4)
    sites.to_parquet(tmp_path / "sites.parquet")
    customers.to_parquet(tmp_path / "customers.parquet")
    (tmp_path / "settings.csv").write_text("setting,value\nallocation_cost_per_km,1\n")
    assert cmfl.read_instance(tmp_path).allocation_cost[0, 0] == pytest.approx(km, abs=5e-4)


def test_points_in_two_reference_systems_are_refused():
    sites, customers = places("a", 5e5, 2e5, "EPSG:27700"), places("b", 1e6, 2e5, "EPSG:2263")
    with pytest.raises(cmfl.InputError, match="reference system"):
        cmfl.from_frames(sites, customers, allocation_cost_per_km=1)


def test_a_polars_frame_is_joined_by_name():
    days = pl.DataFrame({"birch": [1, 1], "ash": [5, 5]})
    assert cmfl.solve(PAIR.replace(history=days)).cost == 15
    assert cmfl.read_history(PAIR, days).tolist() == [[5, 1], [5, 1]]


def test_float32_amounts_are_the_decimals_that_they_show(tmp_path):
    sites = {"name": ["A", "B"], "capacity": [2.4, 9], "opening_cost": [11, 51]}
    pd.DataFrame(sites | {"hard_capacity": True}).to_parquet(tmp_path / "sites.parquet")
    customers = pd.DataFrame({"name": ["p", "q"], "demand": pd.array([1.2, 1.2], "float32")})
    customers.to_parquet(tmp_path / "customers.parquet")
    (tmp_path / "allocation_cost.csv").write_text(",p,q\nA,0,0\nB,0,0\n")
    assert cmfl.solve(cmfl.read_instance(tmp_path)).cost == 11
    assert PAIR.replace(demand=customers["demand"].to_numpy()).demand.tolist() == [1.2, 1.2]


def test_a_missing_integer_forbids_a_pair():
    costs = pd.DataFrame({"p": [1, None], "q": [None, 2]}, dtype="Int64")
    assert cmfl.solve(cmfl.Instance(costs)).cost == 3


@pytest.mark.parametrize(
    "types",
    [
        {"date": "datetime64[s]", "customer": "category", "quantity": "float32"},
        {"date": "str", "customer": "string", "quantity": "Int64"},
        {"date": "category", "quantity": "category"},
        {"date": "date32[pyarrow]", "quantity": "uint8[pyarrow]"},
    ],
    ids=str,
)
def test_a_typed_log_reads_alike_from_every_source(tmp_path, types):
    frame = pd.DataFrame(LOG).astype(types)
    frame.to_parquet(file := tmp_path / "orders.parquet")
    for source in frame, file, pl.read_parquet(file), pl.scan_parquet(file), [frame[:1], frame[1:]]:
        assert cmfl.read_history(PAIR, source).tolist() == HISTORY
    assert cmfl.read_instance(write_case(tmp_path), history=frame).history.tolist() == HISTORY


def test_a_zoned_time_counts_on_the_date_that_it_shows(tmp_path):
    times = pd.to_datetime(["2025-03-03 00:30", "2025-03-03 23:30", *["2025-03-04 23:30"] * 2])
    frame = pd.DataFrame(LOG | {"date": times.tz_localize("America/Los_Angeles")})
    frame.to_parquet(tmp_path / "orders.parquet")
    frame.to_csv(tmp_path / "orders.csv", index=False)
    for source in frame, pl.from_pandas(frame), *tmp_path.iterdir():
        with pytest.warns(UserWarning, match="counts on the date that it shows in that zone"):
            assert cmfl.read_history(PAIR, source).tolist() == HISTORY


def test_a_missing_quantity_is_a_blank():
    frame = pd.DataFrame(LOG | {"quantity": pd.array([4, None, 8, 2], "Int64")})
    with pytest.raises(cmfl.InputError, match=r"row 1, .*'quantity'"):
        cmfl.read_history(PAIR, frame)
    assert cmfl.read_history(PAIR, frame, skip=["blank"]).tolist() == [[4, 0], [8, 2]]


def test_durations_are_no_numbers(tmp_path):
    spans = np.array([4, 6, 8, 2], "timedelta64[m]")
    pd.DataFrame(LOG | {"quantity": spans}).to_parquet(file := tmp_path / "orders.parquet")
    for source in file, pd.read_parquet(file), pl.read_parquet(file):
        with pytest.raises(cmfl.InputError, match=r"'quantity'.*duration"):
            cmfl.read_history(PAIR, source)
    with pytest.raises(cmfl.InputError, match=r"allocation_cost.*duration"):
        cmfl.Instance(pd.DataFrame({"p": spans}))


def test_a_geopandas_log_has_its_points_in_its_geometry(tmp_path):
    points = gpd.points_from_xy([2000, 98000] * 2, [0] * 4)
    log = gpd.GeoDataFrame(LOG, geometry=points, crs="EPSG:27700")
    log.to_parquet(tmp_path / "orders.parquet")
    sites = {"file": None, "from_customers": 2}
    case = write_case(tmp_path, customers=None, sites=sites, history={"file": "orders.parquet"})
    for instance in cmfl.read_instance(case), cmfl.read_instance(case, history=log):
        assert instance.history.tolist() == HISTORY and instance.service_cost.max() == 96
