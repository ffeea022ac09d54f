"""GIS files in and out, Parquet, and tables in several parts."""

import json
import struct

import numpy as np
import pandas as pd
import pyogrio
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.model import limits

pytestmark = pytest.mark.filterwarnings("ignore::jaxopt_cmfl.model.errors.Note")

SITES = pd.DataFrame(
    {"name": ["007", "=B"], "lon": [4.5, 5.5], "lat": [52.0, 52.5], "opening_cost": [1, 900]}
)
CUSTOMERS = pd.DataFrame({"name": ["u", "Zoë"], "lon": [4.6, 5.0], "lat": [52.1, 52.2]})
WANTED = cmfl.from_frames(SITES, CUSTOMERS, allocation_cost_per_km=1, name="case")
WKT = SITES[["name", "opening_cost"]].assign(WKT=["POINT (4.5 52)", "Point Z (5.5 52.5 3)"])


def collection(frame, **more):
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [row.pop("lon"), row.pop("lat")]},
            "properties": row,
        }
        for row in frame.to_dict("records")
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **more})


def read(folder, sites, top=""):
    CUSTOMERS.to_csv(folder / "customers.csv", index=False)
    rest = '[customers]\nfile = "customers.csv"\n[allocation_cost]\nper_km = 1'
    (folder / "case.toml").write_text(f"{top}\n{sites}\n{rest}")
    return cmfl.read_instance(folder / "case.toml")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.geojson", lambda path: path.write_text(collection(SITES.assign(x=0, y=0)))),
        ("a.csv", lambda path: WKT.to_csv(path, index=False)),
        ("a.csv", lambda path: SITES.set_index("name").rename_axis("Unnamed: 0").to_csv(path)),
        ("a.parquet", lambda path: SITES.to_parquet(path)),
        ("a.parquet", lambda path: SITES.set_index("name").rename_axis(None).to_parquet(path)),
        (
            "a.parquet",
            lambda path: WKT.assign(
                WKT=[struct.pack("<BIdd", 1, 1, *at) for at in SITES[["lon", "lat"]].to_numpy()]
            ).to_parquet(path),
        ),
    ],
    ids=["geojson", "wkt", "unnamed", "parquet", "parquet index", "geoparquet"],
)
def test_sites_come_in_any_of_these_forms(tmp_path, name, write):
    write(tmp_path / name)
    assert read(tmp_path, f'[sites]\nfile = "{name}"') == WANTED


@pytest.mark.parametrize(
    "sites",
    [
        '[sites]\nfile = ["where.csv", "rent.csv"]\nopening_cost = "Rent"',
        '[[sites]]\nfile = "where.csv"\n[[sites]]\nfile = "rent.csv"\nopening_cost = "Rent"',
    ],
)
def test_a_table_in_two_files_is_joined_by_name(tmp_path, sites):
    SITES[["name", "lon", "lat"]].to_csv(tmp_path / "where.csv", index=False)
    (tmp_path / "rent.csv").write_text("site,Rent\n=B,900\n007,1")
    assert read(tmp_path, sites) == WANTED
    (tmp_path / "rent.csv").write_text("site,Rent\n=B,900")
    with pytest.raises(cmfl.InputError, match=r"rent\.csv: has no row for 1 site of .*: '007'"):
        read(tmp_path, sites)


def test_a_table_on_two_sheets_or_frames_is_joined_by_name(tmp_path):
    parts = [SITES[["name", "lon", "lat"]], SITES[["name", "opening_cost"]][::-1]]
    assert cmfl.from_frames(parts, CUSTOMERS, allocation_cost_per_km=1, name="case") == WANTED
    settings = pd.DataFrame(
        {"setting": ["allocation_cost_per_km", "more_sites"], "value": [1, "Rents"]}
    )
    with pd.ExcelWriter(tmp_path / "case.xlsx") as book:
        for name, frame in zip(
            ["sites", "Rents", "customers", "settings"], [*parts, CUSTOMERS, settings], strict=True
        ):
            frame.replace("=B", "B").to_excel(book, sheet_name=name, index=False)
    assert cmfl.read_instance(tmp_path / "case.xlsx") == WANTED.replace(site_names=["007", "B"])
    with pytest.raises(cmfl.InputError, match="values of opening_cost differ"):
        cmfl.from_frames([SITES, parts[1].assign(opening_cost=3)], CUSTOMERS, allocation_cost=1)


def test_projected_points_are_not_taken_for_degrees(tmp_path):
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::28992"}}
    (tmp_path / "a.geojson").write_text(collection(SITES.assign(lat=487_000), crs=crs))
    with pytest.raises(cmfl.InputError, match="different kinds of coordinates"):
        read(tmp_path, '[sites]\nfile = "a.geojson"')
    (tmp_path / "a.geojson").write_text(collection(SITES).replace("Point", "Polygon"))
    with pytest.raises(cmfl.InputError, match="feature 1: expected a Point, got 'Polygon'"):
        read(tmp_path, '[sites]\nfile = "a.geojson"')


@pytest.mark.parametrize("name", ["a.geojson", "a.parquet"])
def test_files_over_the_limit_of_cells_are_refused(tmp_path, monkeypatch, name):
    (tmp_path / "a.geojson").write_text(collection(SITES))
    SITES.to_parquet(tmp_path / "a.parquet")
    monkeypatch.setattr(limits, "MAX_TABLE_CELLS", 5)
    with pytest.raises(cmfl.InputError, match=f"{name}: the number of cells is over the limit"):
        read(tmp_path, f'[sites]\nfile = "{name}"')


def test_gdal_opens_a_plan(tmp_path):
    cmfl.write_results(cmfl.solve(WANTED), tmp_path / "plan.geojson")
    about, _, shapes, columns = pyogrio.raw.read(tmp_path / "plan.geojson")
    found = dict(zip(about["fields"], map(list, columns), strict=True))
    assert about["crs"] == "EPSG:4326" and found["name"] == ["007", "=B", "u", "Zoë", "u", "Zoë"]
    assert (
        found["kind"][::2] == ["site", "customer", "assignment"]
        and found["site"][2:] == ["007"] * 4
    )
    assert struct.unpack("<BIIdddd", shapes[4]) == (1, 2, 2, 4.5, 52, 4.6, 52.1)


@given(st.floats(-360, 360), st.floats(-360, 360), st.floats(-90, 90))
def test_a_line_never_crosses_the_antimeridian(tmp_path_factory, start, end, latitude):
    instance = cmfl.Instance(
        [[1]], site_coordinates=[[start, latitude]], customer_coordinates=[[end, 0]]
    )
    path = tmp_path_factory.getbasetemp() / "line.geojson"
    cmfl.write_results(cmfl.solve(instance), path, overwrite=True)
    lines = np.reshape(
        json.loads(path.read_text())["features"][2]["geometry"]["coordinates"], (-1, 2, 2)
    )
    assert (np.abs(lines) <= (180, 90 + 1e-9)).all() and np.ptp(lines[:, :, 0], axis=1).max() <= 180


def test_a_plane_is_refused_as_geojson_before_solving(cli, tmp_path):
    for name in "sites", "customers":
        (tmp_path / f"{name}.csv").write_text(f"name,x,y\n{name},20.5,30.5")
    (tmp_path / "settings.csv").write_text("setting,value\nallocation_cost,1\ncoordinate_unit,km")
    status, _, err = cli("solve", ".", "-o", "plan.geojson")
    assert status == 2 and "GeoJSON needs longitude and latitude" in err


def test_the_map_names_closed_sites_too():
    ax = cmfl.plots.plot_map(cmfl.solve(WANTED))
    assert {text.get_text() for text in ax.texts} == {"007", "=B"}


def in_system(code, name, x, y):
    crs = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}
    return collection(pd.DataFrame({"name": [name], "lon": [x], "lat": [y]}), crs=crs)


def distance_between(folder, site, customer):
    (folder / "sites.geojson").write_text(site)
    (folder / "customers.geojson").write_text(customer)
    (folder / "settings.csv").write_text("setting,value\nallocation_cost_per_km,1")
    return cmfl.read_instance(folder).allocation_cost.item()


@pytest.mark.parametrize("site", [(3857, "A", 111_319.49, 8_399_737.89), (7844, "A", 1, 60)])
def test_other_reference_systems_give_distances_on_the_ground(tmp_path, site):
    found = distance_between(tmp_path, in_system(*site), in_system(4326, "u", 0, 60))
    assert found == pytest.approx(55.597, abs=1e-3)


def test_two_projections_are_not_mixed(tmp_path):
    with pytest.raises(cmfl.InputError, match=r"27700 and .* in 32630"):
        distance_between(tmp_path, in_system(27700, "A", 5e5, 2e5), in_system(32630, "u", 7e5, 6e6))


def test_parquet_keeps_an_index_that_is_stored_as_a_range(tmp_path):
    costs = pd.DataFrame({"u": [10, 20]}, index=pd.RangeIndex(1, 3, name="site"))
    costs.to_parquet(tmp_path / "allocation_cost.parquet")
    (tmp_path / "sites.csv").write_text("name\n2\n1")
    assert cmfl.read_instance(tmp_path).allocation_cost.tolist() == [[20], [10]]
