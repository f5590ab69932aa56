"""STAC layers, against a real STAC server."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from pytest import approx

from povertymap.geodata.sources import composite
from povertymap.geodata.sources.routes.stac import _decoding
from povertymap.inputs.project.layers import Layer
from tests.geodata.sources.producers import AROUND

HALVES = np.broadcast_to(np.arange(40) < 20, (40, 40))
COMPUTER = "https://planetarycomputer.microsoft.com/api"


def feature(name, collection, assets, box=AROUND, **properties):
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "id": name,
        "collection": collection,
        "bbox": list(box),
        "geometry": shapely.box(*box).__geo_interface__,
        "properties": {"datetime": None, **properties},
        "assets": assets,
        "links": [],
    }


def scene(site, day, red, cloudy=False, box=AROUND, **properties):
    folder, bands = f"https://scenes.example/{day}", [{"nodata": 0, "scale": 1e-4, "offset": -0.1}]
    site.raster(f"{folder}/red.tif", red, dtype="uint16")
    site.raster(f"{folder}/nir.tif", 5000, dtype="uint16")
    site.raster(f"{folder}/scl.tif", np.where(HALVES[::2, ::2] & cloudy, 9, 4), dtype="uint8")
    assets = {it: {"href": f"{folder}/{it}.tif", "raster:bands": bands} for it in ("red", "nir")}
    assets["scl"] = {"href": f"{folder}/scl.tif"}
    return feature(day, "s2", assets, box, datetime=f"{day}T08:00:00Z", **properties)


def test_scenes_are_paged_scaled_masked_and_composited(office, site, stac, monkeypatch):
    monkeypatch.setattr("povertymap.geodata.sources.routes.stac._PAGE", 2)
    scenes = [
        scene(site, "2018-12-31", 9000),
        scene(site, "2019-02-01", 2000),
        scene(site, "2019-03-01", 3000),
        scene(site, "2019-04-01", 8000, cloudy=True),
        scene(site, "2019-05-01", 0),
        scene(site, "2019-06-01", 9000, **{"eo:cloud_cover": 90}),
        scene(site, "2019-07-01", 9000, box=(0, 0, 1, 1)),
    ]
    stac("https://stac.example", scenes)
    keys = 'catalog = "https://stac.example", collection = "s2", max_cloud = 50, '
    keys += 'mask = { asset = "scl", keep = [4, 5] }'
    found = office.write(f'{{ {keys}, asset = "red" }}', 2019).covariates()
    assert found["mean"] == approx([0.15, 0.2])
    found = office.write(f'{{ {keys}, asset = ["red", "nir"], kind = "ndvi" }}', 2019).covariates()
    assert found["mean"] == approx([0.25 / 0.55, 0.2 / 0.6])
    series = f'{{ {keys}, asset = "red", kind = "series", history = 0, stats = "max" }}'
    assert office.write(series, "2019-02/2019-04").covariates()["max"] == approx([0.2, 0.7])
    assert "has no asset 'blue'" in office.write(f'{{ {keys}, asset = "blue" }}', 2019).run(
        "fetch", exits=2
    )


def modis(site, start, end, ndvi, quality=0):
    folder = f"https://modiseuwest.blob.core.windows.net/modis-061-cogs/{start}"
    assets = {}
    for name, values in ("500m_16_days_NDVI", ndvi), ("500m_16_days_pixel_reliability", quality):
        site.raster(f"{folder}/{name}.tif", values, dtype="int16")
        assets[name] = {"href": f"{folder}/{name}.tif"}
    times = {"start_datetime": f"{start}T00:00:00Z", "end_datetime": f"{end}T23:59:59Z"}
    return feature(start, "modis-13A1-061", assets, **times)


def test_modis_is_signed_and_its_gaps_and_clouds_are_left_out(office, site, stac):
    stac(
        f"{COMPUTER}/stac/v1",
        [
            modis(site, "2018-12-19", "2019-01-03", 9000),
            modis(site, "2019-01-01", "2019-01-16", np.where(HALVES, -3000, 6000)),
            modis(site, "2019-01-17", "2019-02-01", 4000),
            modis(site, "2019-02-02", "2019-02-17", 100, quality=3),
            modis(site, "2021-02-02", "2021-02-17", 7000),
        ],
    )
    token = {"token": "sig=very-secret", "msft:expiry": "2999-01-01T00:00:00Z"}
    site.json(f"{COMPUTER}/sas/v1/token/modiseuwest/modis-061-cogs", token)
    assert office.write('{ source = "modis_ndvi" }', 2019).covariates()["mean"] == approx(
        [0.4, 0.5]
    )
    paths = [it.path for it in site.requests]
    assert all(it.endswith("?sig=very-secret") for it in paths if ".tif" in it)
    assert sum("/token/" in it for it in paths) == 1 and not any("2021" in it for it in paths)
    assert not any(
        b"very-secret" in it.read_bytes() for it in office.folder.rglob("*") if it.is_file()
    )

    office.write('{ source = "modis_ndvi", drives_projection = true }', 2019).run("fetch")
    assert "modis-13A1-061_2021.tif" in office.cached()


def test_classes_from_a_catalogue_and_worldcover_drives_no_projection(office, site, stac):
    scenes = []
    for year, values in (2020, np.where(HALVES, 50, 40)), (2021, 10):
        address = f"https://scenes.example/{year}.tif"
        site.raster(address, values, dtype="uint8", nodata=0)
        times = {"start_datetime": f"{year}-01-01T00:00:00Z"}
        times["end_datetime"] = f"{year}-12-31T23:59:59Z"
        scenes.append(feature(str(year), "esa-worldcover", {"map": {"href": address}}, **times))
    stac("https://stac.example", scenes)
    keys = 'catalog = "https://stac.example", collection = "esa-worldcover", asset = "map"'
    found = office.write(f'{{ {keys}, kind = "classes" }}', 2020).covariates()
    assert found["share_50"] == approx([1, 0]) and not site.sent("2021")


def test_a_catalogue_of_plain_files_is_asked_by_get_and_its_answer_is_sifted(office, site):
    search = {"rel": "search", "type": "application/geo+json"}
    root = {"type": "Catalog", "id": "plain", "description": "", "stac_version": "1.0.0"}
    root["links"] = [search | {"href": "https://stac.example/search"}]
    root["conformsTo"] = ["https://api.stacspec.org/v1.0.0/item-search"]
    site.json("https://stac.example/root", root)
    scenes = [scene(site, "2019-02-01", 2000), scene(site, "2018-02-01", 9000)]
    scenes.append(scene(site, "2019-03-01", 9000) | {"collection": "other"})
    site.json("https://stac.example/search", {"features": scenes, "links": []})
    keys = 'catalog = "https://stac.example/root", collection = "s2", asset = "red"'
    assert office.write(f"{{ {keys} }}", 2019).covariates()["mean"] == approx([0.1, 0.1])
    assert all(
        "bbox=33.9%2C-13.6%2C34.1%2C-13.5" in it.path for it in site.requests if "?" in it.path
    )


@pytest.mark.parametrize(
    ("example", "at", "asset", "expected"),
    [
        ("earth-search_search_sentinel-2", "sentinel-2-c1-l2a", "red", (1e-4, -0.1)),
        ("earth-search_search_sentinel-2", "sentinel-2-l2a", "red", (1e-4, 0)),
        ("planetary-computer_search_sentinel-2", "sentinel-2-l2a", "B04", (1e-4, 0)),
    ],
)
def test_the_scale_and_offset_of_real_items(shared, example, at, asset, expected):
    page = json.loads((shared / "sources" / f"{example}.json").read_text())
    [item] = [it for it in page["features"] if it["collection"] == at]
    decoding = _decoding(SimpleNamespace(layer=Layer(source="any")), item, asset)
    assert (decoding.scale, decoding.offset) == expected and decoding.nodata == (0,)


@pytest.mark.parametrize(
    ("method", "expected"), [("mode", [1, 3, np.nan]), ("newest", [2, 3, np.nan])]
)
def test_composites_of_classes(method, expected):
    stack = np.array([[1, np.nan, np.nan], [1, 3, np.nan], [2, np.nan, np.nan]])
    np.testing.assert_equal(composite._METHODS[method](stack, axis=0), expected)
