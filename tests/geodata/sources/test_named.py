"""Each named source, from simulated files at its producer's paths to covariates known by hand."""

import gzip
import json
import subprocess
import sys

import geopandas as gpd
import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from pytest import approx
from rasterio.warp import transform_bounds

from povertymap.geodata.sources.extent import Extent, quadkey_box
from povertymap.geodata.sources.project import with_sources
from povertymap.inputs.project.file import load_project
from tests.geodata.sources import producers as at
from tests.geodata.sources.producers import AROUND, EAST, WEST, serving

HALVES = np.broadcast_to(np.arange(40) < 20, (40, 40))  # true in the west
HOUSES = [shapely.box(x, -13.55, x + 1e-4, -13.5499) for x in (33.95, 33.96, 34.05)]


def test_lights_take_the_rounds_year_and_the_newest(office, site):
    for year in 2018, 2019, 2020, 2021:
        site.raster(at.lights(year), np.where(HALVES, year - 2000, 0))
    found = office.write('{ source = "worldpop_viirs" }', 2019).covariates()
    assert found["mean"] == approx([19, 0], abs=1e-6) and found["sum"][0] == approx(1900)
    assert [it[14:18] for it in office.cached()] == ["2019", "2021"]
    assert list(office.write('{ source = "worldpop_viirs", stats = "p90" }').covariates()) == [
        "p90"
    ]


def test_a_published_year_that_is_absent_is_an_error_and_a_later_one_has_a_stand_in(office, site):
    site.raster(at.lights(2023), 5)
    assert "2019_100m_v1.tif: the server answered 404" in office.write(
        '{ source = "worldpop_viirs" }', 2019
    ).run("fetch", exits=2)
    assert office.write('{ source = "worldpop_viirs" }', 2025).covariates()["mean"] == approx(
        [5, 5]
    )
    assert "so 2023 is used" in office.said


def test_ghsl_is_zipped_mollweide_and_has_no_forecasts(office, site):
    at.publish_built(site, 2020, 40)
    at.publish_built(site, 2025, 99)
    assert office.write('{ source = "ghsl_built" }').covariates()["mean"] == approx([40, 40])


def test_worldcover_never_drives_a_projection(office, site):
    site.raster(at.cover(2020, "v100"), np.where(HALVES, 50, 95), dtype="uint8")
    site.raster(at.cover(2021, "v200"), 10, dtype="uint8")
    found = office.write('{ source = "esa_worldcover" }', 2020).covariates()
    assert found["share_built"] == approx([1, 0]) and found["share_wetland"] == approx([0, 1])
    assert len(office.cached()) == 1


def test_no_elevation_over_the_sea_is_expected_unless_the_producer_lists_the_tile(office, site):
    site.raster(at.dem(33), np.full((100, 100), 700), (33, -14, 34, -13))
    assert office.write('{ source = "copernicus_dem" }').covariates()["mean"] == [approx(700), None]
    assert "no tile 'S14_00_E034_00'" in office.said
    assert {it.path for it in site.requests if ".tif" in it.path} == {
        f"/{at.key(at.dem(it))}" for it in (33, 34)
    }

    site.path("https://copernicus-dem-30m.s3.amazonaws.com/tileList.txt").write_text(
        at.dem(33) + at.dem(34)
    )
    office.write('{ source = "copernicus_dem", resolution = 60 }')
    assert "lists this tile" in office.run("fetch", exits=2)


def test_rain_is_read_by_the_window_and_a_missing_month_is_an_error(office, site):
    noise = np.random.default_rng(0).random((600, 600))
    for year, month in np.ndindex(3, 12):
        noise[295:305, 295:305] = 10 * year
        box, tiles = (19, -28.5, 49, 1.5), {"tiled": True, "blockxsize": 64, "blockysize": 64}
        site.raster(at.rain(2017 + year, month + 1), noise, box, **tiles)
    found = office.write('{ source = "chirps", history = 2 }', 2019).covariates()
    assert found["mean"] == approx([20, 20]) and found["z_q2"] == approx([1, 1])
    assert site.sent() < 36 * noise.size * 4 / 10

    site.path(at.rain(2018, 7)).unlink()
    assert "2018.07.cog" in office.write('{ source = "chirps" }', 2019).run("fetch", exits=2)


def test_googles_buildings(office, site):
    files = "https://storage.googleapis.com/open-buildings-data/v3/polygons_s2_level_4_gzip"
    tiles = {"tile_url": [f"{files}/{it}_buildings.csv.gz" for it in ("191", "far")]}
    index = gpd.GeoDataFrame(
        tiles, geometry=[shapely.box(*AROUND), shapely.box(0, 0, 1, 1)], crs=4326
    )
    site.path(
        "https://openbuildings-public-dot-gweb-research.uw.r.appspot.com/public/tiles.geojson"
    ).write_text(index.to_json())
    rows = "".join(
        f"-13.55,{x},50,{score},,\n" for x, score in [(33.95, 0.9), (33.96, 0.7), (34.05, 0.8)]
    )
    site.path(tiles["tile_url"][0]).write_bytes(gzip.compress(rows.encode()))
    assert office.write('{ source = "google_buildings" }').covariates()["count"] == [1, 1]

    index.geometry = [shapely.box(*WEST), shapely.box(0, 0, 1, 1)]
    next(site.folder.rglob("tiles.geojson")).write_text(index.to_json())
    assert "lists no file for 50% of the map" in office.run("fetch", "--refresh")


def test_microsofts_buildings_can_have_several_files_for_a_quadkey(office, site):
    assert quadkey_box("213") == approx((-45, -66.51326, 0, -40.97990))  # Bing's own example
    [quadkey] = [
        key
        for key in ("300" + np.base_repr(it, 4).zfill(6) for it in range(4**6))
        if shapely.box(*quadkey_box(key)).contains(HOUSES[0])
    ]
    folder, lines = (
        "https://minedbuildings.z5.web.core.windows.net/global-buildings",
        ["Location,QuadKey,Url,Size,UploadDate"],
    )
    for number, house in enumerate(HOUSES):
        feature = {
            "type": "Feature",
            "properties": {"confidence": -1},
            "geometry": house.__geo_interface__,
        }
        site.path(f"{folder}/{number}/part.csv.gz").write_bytes(
            gzip.compress(json.dumps(feature).encode())
        )
        lines.append(f"Malawi,{quadkey},{folder}/{number}/part.csv.gz,1KB,2025-02-28")
    site.path(f"{folder}/dataset-links.csv").write_text(
        "\n".join([*lines, f"Far,023010203,{folder}/far.csv.gz,1KB,"])
    )
    assert office.write('{ source = "microsoft_buildings" }').covariates()["count"] == [2, 1]


def test_overtures_row_groups_away_from_the_map_are_not_fetched(office, site):
    def bbox(shapes):
        return [
            dict(zip(("xmin", "ymin", "xmax", "ymax"), it.bounds, strict=True)) for it in shapes
        ]

    far = list(shapely.buffer(shapely.points(np.random.default_rng(0).random((3000, 2))), 1e-4))
    address = "s3://overturemaps-us-west-2/release/2026-11-18.0/theme=buildings/type=building/part-0.zstd.parquet"
    table = pa.table({"geometry": shapely.to_wkb(far + HOUSES), "bbox": bbox(far + HOUSES)})
    pq.write_table(table, site.path(address), row_group_size=1000)
    site.json("https://stac.overturemaps.org/catalog.json", {"latest": "2026-11-18.0"})
    assets = [{"aws": {"alternate": {"s3": {"href": it}}}} for it in (address, "s3://x/roads")]
    index = {
        "collection": ["building", "segment"],
        "bbox": bbox([shapely.box(*AROUND)] * 2),
        "assets": assets,
    }
    pq.write_table(
        pa.table(index), site.path("https://stac.overturemaps.org/2026-11-18.0/collections.parquet")
    )
    assert office.write('{ source = "overture_buildings" }').covariates()["count"] == [2, 1]
    assert site.sent("part-0") < site.path(address).stat().st_size / 10


def test_the_wealth_index_is_found_by_its_country(office, site):
    urls = [
        f"https://data.humdata.org/download/{it}_relative_wealth_index.csv" for it in ("moz", "mwi")
    ]
    site.json(
        "https://data.humdata.org/api/3/action/package_show",
        {"result": {"resources": [{"url": it} for it in urls]}},
    )
    site.path(urls[1]).write_text(
        "latitude,longitude,rwi,error\n-13.55,33.95,-0.5,1\n-13.55,34.05,0.25,1\n"
    )
    assert office.write('{ source = "rwi" }').covariates() == {"mean": [-0.5, 0.25]}


def test_embeddings_are_dequantised_turned_over_and_read_from_an_overview(office, site):
    west, south, *_ = transform_bounds("EPSG:4326", "EPSG:32736", *AROUND)
    stored = np.full((2, 512, 512), -128)
    stored[:, :384] = np.array([51, -102])[:, None, None]  # the south, in a file stored upward
    folder = "s3://us-west-2.opendata.source.coop/tge-labs/aef/v1/annual"
    address, options = (
        f"{folder}/2019/36S/x.tiff",
        {"overviews": [2, 4, 8], "tiled": True, "blockxsize": 64, "blockysize": 64, "nodata": -128},
    )
    site.raster(
        address,
        stored,
        (west, south + 80 * 512, west + 80 * 512, south),
        "EPSG:32736",
        "int8",
        **options,
    )
    bounds = {
        f"wgs84_{k}": [it] for k, it in zip(("west", "south", "east", "north"), AROUND, strict=True)
    }
    pq.write_table(
        pa.table({"path": [address], "year": [2019], **bounds}),
        site.path(f"{folder}/aef_index.parquet"),
    )
    found = office.write('{ source = "alphaearth" }', 2019).covariates()
    assert found == {"b1_mean": approx([0.16] * 2), "b2_mean": approx([-0.64] * 2)}
    assert site.sent("x.tiff") < stored.size / 4


def test_black_marbles_token_stays_with_its_host(office, site, tmp_path, monkeypatch):
    folder = "https://ladsweb.modaps.eosdis.nasa.gov/archive/allData/5200/VNP46A4/2019/001"
    name = "VNP46A4.A2019001.h21v10.002.2025161112706.h5"
    site.json(f"{folder}.json", {"content": [{"name": name}, {"name": name.replace("h21", "h22")}]})
    stored = np.zeros((200, 200), "uint16")
    stored[70:72, 78:80], stored[70, 80] = 25, 65535
    with h5py.File(site.path(f"{folder}/{name}"), "w") as file:
        field = "HDFEOS/GRIDS/VIIRS_Grid_DNB_2d/Data Fields/NearNadir_Composite_Snow_Free"
        file.create_dataset(field, data=stored).attrs["scale_factor"] = 0.1
    office.write('{ source = "black_marble" }', 2019)
    assert "EARTHDATA_TOKEN" in office.run("fetch", exits=2) and not site.requests

    monkeypatch.setenv("EARTHDATA_TOKEN", "very-secret")
    with serving(site.folder) as other:
        path = at.key(f"{folder}/{name}")
        site.always[path] = 302, {"Location": f"{other.url}/{path}"}, b""
        assert office.covariates()["mean"] == approx([2.5, 0], abs=1e-6)
    assert {it.headers["Authorization"] for it in site.requests} == {"Bearer very-secret"}
    assert {it.headers["Authorization"] for it in other.requests} == {None}
    assert not any(
        b"very-secret" in it.read_bytes() for it in office.folder.rglob("*") if it.is_file()
    )


def test_boundaries_take_their_regions_by_overlap_and_people_the_surveys_year(office, site):
    at.publish_level(site, 2, ["Dowa", "Salima"], [shapely.box(*WEST), shapely.box(*EAST)])
    at.publish_level(
        site,
        1,
        ["Lake", "Hill"],
        [shapely.box(33.99, -14, 35, -13), shapely.box(33, -14, 33.99, -13)],
    )
    site.raster(at.people(2020), np.where(HALVES, 2, -99999))
    named = 'source = "geoboundaries"\nregion_level = 1\n[population]\nsource = "worldpop"'
    project = with_sources(load_project(office.write("", "2019-10/2020-09", boundaries=named).file))

    from povertymap.dataset.places.table_subareas import project_subareas

    table = project_subareas(project).table
    assert table[["area_name", "region_name"]].to_numpy().tolist() == [
        ["Dowa", "Hill"],
        ["Salima", "Lake"],
    ]
    assert table["people"].tolist() == approx([200, 0], abs=1e-6)
    assert {it.licence for it in project.fetched.values()} == {"CC BY 3.0 IGO", "CC BY 4.0"}


def test_a_round_without_a_period_is_told_that_it_gets_the_newest(office, site):
    site.raster(at.lights(2023), 5)
    assert "no `period`" not in office.write('{ source = "worldpop_viirs" }', 2023).run("fetch")
    office.file.write_text(office.file.read_text().replace('period = "2023"', ""))
    assert "Round 'one' has no `period`" in office.run("fetch")


def test_an_earlier_epoch_needs_no_list_of_tiles(office, site):
    at.publish_built(site, 2015, 40)
    site.always["ghsl.jrc.ec.europa.eu/download/GHSL_data_54009_shapefile.zip"] = 503, {}, b""
    assert office.write('{ source = "ghsl_built" }', 2015).covariates()["mean"] == approx([40, 40])


def test_rain_of_the_rounds_months_alone(office, site):
    for month in 1, 2, 3:
        site.raster(at.rain(2019, month), 10 * month)
    found = office.write('{ source = "chirps" }', "2019-01/2019-03").covariates()
    assert found["mean"] == approx([20, 20]) and "nothing before 2019-01" in office.said


def test_a_level_that_the_country_lacks(office):
    office.write("", boundaries='source = "geoboundaries"\nlevel = 4')
    assert "has no level 4 for MWI" in office.run("fetch", exits=2)


def test_people_of_another_year_are_remarked_on(office, site):
    site.raster(at.people(2015), 2)
    office.write("", 2010, '[population]\nsource = "worldpop"')
    assert "no counts for 2010, so 2015 is used" in office.run("fetch")


def test_a_project_without_sources_loads_none_of_them():
    code = "import sys, povertymap.deployments.once; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert [it for it in loaded if "geodata.sources." in it] == [
        "povertymap.geodata.sources.project"
    ]


def test_a_users_own_source(office, site):
    site.raster("https://stats.example/mwi/2019/roofs.tif", 300)
    entry = '[sources.custom.roofs]\naddress = "https://stats.example/{iso}/{year}/roofs.tif"\n'
    entry += 'years = "2019"\nlicence = "Ours"\nlayer = { scale = 0.01 }'
    assert office.write('{ source = "roofs" }', more=entry).covariates() == {"mean": approx([3, 3])}
    assert "Ours" in office.run("sources").splitlines()[-1]


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        ('{ source = "worldpop_virs" }', "Did you mean 'worldpop_viirs'?"),
        ('{ source = "geoboundaries" }', "makes no layer"),
        ('{ catalog = "https://stac.example" }', "needs `catalog`, `collection` and `asset`"),
        ('{ path = "a.tif", resolution = 30 }', "is for a layer that is fetched"),
        ('{ source = "chirps", cadence = "often" }', "Give a number of days"),
    ],
)
def test_mistakes_are_named_before_any_request(office, site, layer, message):
    assert message in office.write(layer).run("fetch", exits=2)
    assert not site.requests


def test_tiles_on_both_sides_of_the_antimeridian():
    fiji = Extent(
        np.array([shapely.box(179.5, -17, 180, -16.5), shapely.box(-180, -17, -179.9, -16.5)])
    )
    assert set(fiji.tiles("copernicus")) == {"S17_00_E179_00", "S17_00_W180_00"}
    assert set(fiji.tiles("black_marble")) == {"h35v10", "h00v10"}
    assert len(fiji.public_boxes) == 2
