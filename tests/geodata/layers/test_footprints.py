import gzip
import json
import pickle
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from povertymap.geodata.layers.compute import inspect_layer
from povertymap.geodata.vectors import footprint_files, nearest
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.layers import Layer
from tests.geodata.maps import METRES, UTM, block, column, ingest, places, said, write_map

STATS = ["count", "density", "area_sum", "area_mean", "area_std", "area_median", "area_max"]
STATS += ["nearest5_mean", "nearest5_std", "nearest25_mean", "nearest5_sum", "within100m"]


@pytest.fixture(scope="module")
def wards(tmp_path_factory):
    return places(tmp_path_factory.mktemp("wards"), [block(0, 0, 3, 9), block(3, 0, 8, 9)])


@pytest.fixture(scope="module")
def town():
    """Dense in the middle, and spilling over the wards' borders."""
    random = np.random.default_rng(0)
    x, y = METRES @ random.normal(4, 1.8, (2, 400))
    half = random.uniform(2, 9, 400)
    outlines = shapely.box(x - half, y - half, x + half, y + half)
    confidence = random.uniform(0.6, 1, 400).round(2)
    return gpd.GeoDataFrame({"confidence": confidence}, geometry=outlines, crs=UTM).to_crs(4326)


def by_brute_force(town, wards):
    flat, outlines = town.to_crs(wards.zones.plane), wards.table.to_crs(wards.zones.plane)
    m2, metres = flat.area.to_numpy(), cdist(*[flat.centroid.get_coordinates()] * 2)
    sizes, rows = m2[np.argsort(metres, axis=1)[:, 1:]], []
    for outline in outlines.geometry:
        at = flat.centroid.within(outline).to_numpy()
        five = sizes[at, :5]
        rows.append(
            [
                *(at.sum(), at.sum() / outline.area * 1e6),
                *(of(m2[at]) for of in (np.sum, np.mean, np.std, np.median, np.max)),
                *(five.mean(), five.std(axis=1).mean(), sizes[at, :25].mean(), five.sum() / 5),
                ((metres[at] <= 100).sum(axis=1) - 1).mean(),
            ]
        )
    return rows


def open_buildings(town, path, **options):
    centres = town.to_crs(UTM).centroid.to_crs(4326)
    columns = {
        "latitude": centres.y,
        "longitude": centres.x,
        "area_in_meters": town.to_crs("EPSG:6933").area,
        "confidence": town["confidence"],
        "geometry": shapely.to_wkt(town.geometry.array, rounding_precision=-1),
        "full_plus_code": "6G3M",
    }
    pd.DataFrame(columns).to_csv(path, index=False, **options)


def microsoft(town, path):
    lines = "".join(json.dumps(feature) + "\n" for feature in town.iterfeatures()).encode()
    path.write_bytes(gzip.compress(lines) if path.suffix == ".gz" else lines)


def zipped_lines(town, path):
    microsoft(town, path.with_suffix(".geojsonl"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.write(path.with_suffix(".geojsonl"), "country.geojsonl")


FORMS = {
    "a.gpkg": lambda town, path: town.to_crs(UTM).to_file(path),
    "a.shp": lambda town, path: town.to_file(path),
    "a.geojson": lambda town, path: town.to_file(path),
    "a.parquet": lambda town, path: town.to_crs(3857).to_parquet(path),
    "geoarrow.parquet": lambda town, path: town.to_parquet(path, geometry_encoding="geoarrow"),
    "open_buildings.csv.gz": open_buildings,
    "no_header.csv": lambda town, path: open_buildings(town, path, header=False),
    "wkt.csv": lambda town, path: open_buildings(town, path, columns=["confidence", "geometry"]),
    "microsoft.csv.gz": microsoft,
    "microsoft.geojson": microsoft,
    "microsoft.zip": zipped_lines,
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_matches_brute_force_in_many_partitions(
    town, wards, tmp_path, monkeypatch, name
):
    monkeypatch.setattr(footprint_files, "PARTITION_ROWS", 150)
    monkeypatch.setattr(footprint_files, "PARTITION_BYTES", 40_000)
    FORMS[name](town, tmp_path / name)
    sent = []

    def elsewhere(function, items):
        sent.extend(items)
        return [pickle.loads(pickle.dumps(function))(pickle.loads(pickle.dumps(i))) for i in items]

    keys = {"kind": "footprints", "stats": STATS, "min_confidence": 0.7}
    found = ingest(wards, tmp_path / name, how={"mapper": elsewhere}, **keys)
    sure = town[town["confidence"] >= 0.7]
    assert_allclose(found.frame.drop("subarea"), by_brute_force(sure, wards), rtol=1e-6)
    assert f"{len(town) - len(sure)} footprints are under" in said(found)
    assert len(sent) > 1
    assert inspect_layer("x", Layer(path=tmp_path / name, **keys), wards) == ()


def test_a_building_in_two_overlapping_files_counts_once(town, wards, tmp_path):
    town[:300].to_parquet(tmp_path / "part1.parquet")
    town[200:][::-1].to_parquet(tmp_path / "part2.parquet")
    found = ingest(wards, tmp_path / "part*.parquet", kind="footprints", stats=STATS)
    assert_allclose(found.frame.drop("subarea"), by_brute_force(town, wards), rtol=1e-6)
    assert "100 footprints repeat another" in said(found)


def test_a_building_on_a_border_counts_once_and_an_empty_ward_has_none(wards, tmp_path):
    shapes = [block(2.8, 1, 3.1, 1.1), shapely.Point(METRES @ (5, 5)), None]
    found = ingest(wards, write_map(tmp_path / "a.gpkg", shapes), kind="footprints")
    assert found.frame["x_count"].to_list() == [1, 0]
    assert found.frame["x_area_mean"].to_list() == [pytest.approx(300, rel=1e-3), None]
    assert found.frame["x_nearest5_mean"].to_list() == [None, None]
    assert "2 footprints are not readable" in said(found) and "no building in '1'" in said(found)
    assert found.coverage == 0.5


def test_openstreetmap_buildings_are_told_from_other_polygons(town, wards, tmp_path):
    """GDAL gives up once 100,000 unread points pile up, unless it is told to skip their layer."""
    tree = '<node id="{}" lon="33" lat="-9"><tag k="natural" v="tree"/></node>'
    nodes, ways = "", ""
    tags = ['k="building" v="yes"', 'k="building" v="no"', 'k="landuse" v="farmland"']
    for way, (outline, tag) in enumerate(zip(town.geometry, tags, strict=False)):
        for at, (x, y) in enumerate(outline.exterior.coords[:4]):
            nodes += f'<node id="{4 * way + at + 1}" lon="{x}" lat="{y}"/>'
        corners = "".join(f'<nd ref="{4 * way + at % 4 + 1}"/>' for at in range(5))
        ways += f'<way id="{way + 1}">{corners}<tag {tag}/></way>'
    nodes += "".join(tree.format(at) for at in range(100, 101_000))
    (tmp_path / "a.osm").write_text(f'<?xml version="1.0"?><osm version="0.6">{nodes}{ways}</osm>')
    assert column(wards, tmp_path / "a.osm", "count", kind="footprints").sum() == 1


@pytest.mark.parametrize("name", ["open_buildings.csv.gz", "a.parquet", "a.shp", "microsoft.zip"])
def test_a_truncated_file_is_an_input_error(town, wards, tmp_path, name):
    FORMS[name](town, path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=name):
        ingest(wards, path, kind="footprints")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("id,height\n1,2\n", {}, "needs a 'geometry' column"),
        ("latitude,longitude,area_in_meters\n50,8,30\n", {}, "no building inside the boundaries"),
        ("latitude,longitude,area_in_meters\n-9,33\n", {}, "cut short or malformed"),
        ("geometry\nPOINT (33 -9)\n", {"min_confidence": 0.5}, "no 'confidence' column"),
        ("", {}, "no building inside"),
    ],
)
def test_unusable_footprints_are_explained(wards, tmp_path, text, keys, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        ingest(wards, tmp_path / "a.csv", kind="footprints", **keys)


def test_the_compiled_search_gives_the_same_layer(tmp_path, monkeypatch, town, wards):
    monkeypatch.setattr(nearest, "COMPILED_FROM", 0)
    town.to_parquet(tmp_path / "a.parquet")
    found = ingest(wards, tmp_path / "a.parquet", kind="footprints", stats=STATS).frame
    assert_allclose(found.drop("subarea").to_numpy(), by_brute_force(town, wards), rtol=1e-8)
