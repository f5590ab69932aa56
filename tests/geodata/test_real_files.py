"""Files as their producers ship them, against exactextract and geopandas."""

import tomllib

import geopandas as gpd
import numpy as np
import polars as pl
import pytest
import rasterio
import shapely
from exactextract import exact_extract
from numpy.testing import assert_allclose

from povertymap.geodata.boundaries.subareas import load_subareas
from povertymap.geodata.layers.imagery import layer_files
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.boundaries import Boundaries
from povertymap.inputs.project.file import load_project
from povertymap.inputs.project.layers import Layer
from tests.geodata.maps import column, exactly, ingest, places, said, write_raster

# exactextract keeps its fractions in single precision.
SINGLE = {"rtol": 2e-6, "atol": 1e-6}


def patches(folder, bounds, crs):
    """Twelve irregular polygons over an extent, in degrees whatever the file's own system."""
    seeds = np.random.default_rng(0).uniform(bounds[:2], bounds[2:], (12, 2))
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds)))
    outlines = gpd.GeoSeries(cells & shapely.box(*bounds), crs=crs).to_crs(4326)
    return places(folder, outlines, "EPSG:4326")


def over(folder, raster):
    with rasterio.open(raster) as opened:
        return patches(folder, opened.bounds, opened.crs or 4326)


def assert_matches(found, peer):
    assert peer["mean"].notna().any()
    peer.loc[peer["mean"].isna(), "sum"] = np.nan
    assert_allclose(found.frame.drop("subarea").to_numpy(), peer.astype(float), **SINGLE)


@pytest.mark.parametrize(
    "name",
    [
        "ghsl_mollweide/POP.tif",
        "ghsl_mollweide/BUILT_S.tif",
        "ghsl_mollweide/processed-viirs-light-belgium.tif",
        "burundi_viirs_ghspop/pop.tif",
        "sao_miguel/eu_dem_v11.tif",
        "sao_miguel/gpw_v411_2020_count_2020.tif",
        "sao_miguel/gpw_v411_2020_density_2020.tif",
        "rainfall/myanmar_rainfall_dekad.tif",
    ],
)
def test_single_bands(shared, tmp_path, name):
    raster = shared / "formats" / name
    subareas, stats = over(tmp_path, raster), ["mean", "sum", "min", "max"]
    assert_matches(found := ingest(subareas, raster, stats=stats), exactly(raster, subareas, stats))
    assert not found.notes


def test_netcdf_scale_and_offset(shared, tmp_path):
    """exactextract averages in the gaps of a scaled raster, so it gets an unpacked copy."""
    path, stats = shared / "formats/netcdf/tmmx_20190121.nc", ["mean", "sum", "min", "max"]
    with rasterio.open(path) as packed:
        kelvin = (packed.read(masked=True) * 0.1 + 220).filled(np.nan)
        unpacked = write_raster(tmp_path / "a.tif", kelvin, packed.transform, packed.crs)
    subareas = over(tmp_path, path)
    assert_matches(ingest(subareas, path, stats=stats), exactly(unpacked, subareas, stats))


def test_burundi_is_mostly_dark_and_not_mostly_missing(shared, tmp_path):
    folder = shared / "formats/burundi_viirs_ghspop"
    country = load_subareas(Boundaries(path=folder / "aoi.geojson", area="NAME_0"))
    with rasterio.open(folder / "ntl.tif") as lights:
        undeclared = write_raster(tmp_path / "a.tif", lights.read(), lights.transform, lights.crs)
    for keys, peer in ({}, undeclared), ({"nodata": 0}, folder / "ntl.tif"):
        found = ingest(country, folder / "ntl.tif", stats=["mean", "sum", "min"], **keys)
        assert_matches(found, exactly(peer, country, ["mean", "sum", "min"]))


def test_sao_miguel_land_cover_and_weighted_elevation(shared):
    folder = shared / "formats/sao_miguel"
    councils = load_subareas(Boundaries(path=folder / "concelhos.gpkg", area="name"))
    cover = ingest(councils, folder / "clc2018_v2020_20u1.tif", kind="classes").frame
    peer = exactly(folder / "clc2018_v2020_20u1.tif", councils, ["unique", "frac"])
    for row, (present, shares) in enumerate(zip(peer["unique"], peer["frac"], strict=True)):
        assert_allclose([cover[f"x_share_{code}"][row] for code in present], shares, **SINGLE)
    elevation, people = folder / "eu_dem_v11.tif", folder / "gpw_v411_2020_density_2020.tif"
    peer = exactly(elevation, councils, "weighted_mean(default_weight=0)", weights=str(people))
    found = column(councils, elevation, "weighted_mean", weights=people)
    assert_allclose(found, peer.iloc[:, 0], **SINGLE)


def test_landsat_bands_and_ndvi(shared, tmp_path):
    raster = shared / "formats/landsat/L7_ETMs.tif"
    subareas = over(tmp_path, raster)
    found = ingest(subareas, raster).frame.drop("subarea")
    assert_allclose(found, exactly(raster, subareas, "mean"), **SINGLE)
    with rasterio.open(raster) as scene:
        red, nir = scene.read([3, 4]).astype(float)
        index = write_raster(
            tmp_path / "a.tif", (nir - red) / (nir + red), scene.transform, scene.crs
        )
    found = column(subareas, raster, kind="ndvi", red=3, nir=4)
    assert_allclose(found, exactly(index, subareas, "mean")["mean"], **SINGLE)


def test_netcdf_variables_for_ndvi(shared, tmp_path):
    path = shared / "formats/netcdf/sentinel_2_L1C_geographic.nc"
    subareas = over(tmp_path, f"netcdf:{path}:red")
    found = ingest(subareas, path, variable="nir", stats=["mean", "sum"])
    assert_matches(found, exactly(f"netcdf:{path}:nir", subareas, ["mean", "sum"]))
    with rasterio.open(f"netcdf:{path}:red") as red, rasterio.open(f"netcdf:{path}:nir") as nir:
        low, high = red.read(1).astype(float), nir.read(1).astype(float)
        index = write_raster(
            tmp_path / "a.tif", (high - low) / (high + low), red.transform, red.crs
        )
    found = column(subareas, path, kind="ndvi", red="red", nir="nir")
    assert_allclose(found, exactly(index, subareas, "mean")["mean"], **SINGLE)


def test_netcdf_time_axis(shared, tmp_path):
    path = shared / "formats/netcdf/bcsd_obs_1999.nc"
    subareas = over(tmp_path, f"netcdf:{path}:pr")
    with pytest.raises(InputError, match="Set `variable` to one of 'pr', 'tas'"):
        ingest(subareas, path, kind="series")
    with pytest.raises(InputError, match="does not say what coordinate"):
        ingest(subareas, path, kind="series", variable="pr")
    keys = {"variable": "pr", "crs": 4326}
    assert [file.date.month for file in layer_files(Layer(path=path, **keys))] == list(range(1, 13))
    months = exactly(f"netcdf:{path}:pr", subareas, "mean").to_numpy()
    assert_allclose(
        column(subareas, path, "std", kind="series", **keys), months.std(axis=1), **SINGLE
    )
    spring = column(subareas, path, period="1999-03/1999-05", **keys)
    assert_allclose(spring, months[:, 2:5].mean(axis=1), **SINGLE)


@pytest.mark.filterwarnings("ignore:Non closed ring")
@pytest.mark.parametrize("name", ["manhattan.zip", "test.osm.pbf"])
def test_footprints(shared, tmp_path, name):
    path = shared / "formats/footprints" / name
    is_osm = name.endswith(".pbf")
    peer = gpd.read_file(path, layer="multipolygons" if is_osm else None, on_invalid="fix")
    peer = peer[peer["building"].notna()] if is_osm else peer
    subareas = patches(tmp_path, peer.total_bounds, peer.crs)
    flat = peer.to_crs(subareas.zones.plane).make_valid().dropna()
    centres = gpd.GeoDataFrame({"m2": flat.area}, geometry=flat.centroid)[flat.area > 0]
    joined = centres.drop_duplicates().to_crs(4326).sjoin(subareas.table).groupby("index_right")
    expected = joined["m2"].agg(["count", "sum"]).reindex(range(12), fill_value=0)
    found = ingest(subareas, path, kind="footprints", stats=["count", "area_sum"])
    assert_allclose(found.frame.drop("subarea"), expected)
    assert expected["count"].sum() > 0.9 * len(peer)


def test_openstreetmap_roads(shared, tmp_path):
    path = shared / "formats/footprints/test.osm.pbf"
    roads = gpd.read_file(path, layer="lines").query("highway == 'secondary'")
    subareas = patches(tmp_path, roads.total_bounds, 4326)
    keys = {"kind": "distance", "layer": "lines", "where": "highway = 'secondary'"}
    network = roads.to_crs(subareas.zones.plane).union_all()
    expected = subareas.table.to_crs(subareas.zones.plane).centroid.distance(network)
    assert_allclose(column(subareas, path, "distance", **keys), expected, rtol=1e-4)


def test_sri_lanka(shared):
    folder = shared / "sri_lanka"
    keys = tomllib.loads((folder / "project.toml").read_text())["boundaries"]
    villages = load_subareas(Boundaries(**keys | {"path": folder / keys["path"]}))
    assert villages.table[["subarea", "area", "region"]].nunique().tolist() == [14021, 331, 25]
    assert "2,492 invalid polygons were repaired" in said(villages)
    raster = folder / "rasters/population_count.tif"
    found = ingest(villages, raster, stats=["mean", "sum"]).frame[::20].drop("subarea")
    with rasterio.open(raster) as opened:
        peer = exact_extract(
            opened, villages.table[["geometry"]][::20], ["mean", "sum"], output="pandas"
        )
    peer.loc[peer["mean"].isna(), "sum"] = np.nan
    assert_allclose(found, peer, **SINGLE)


def test_malawi_keeps_all_its_people(shared):
    project = load_project(shared / "malawi/project.toml")
    cells = load_subareas(project.boundaries, project.population).table
    people = pl.read_csv(project.population.path)["pop"].sum()
    assert_allclose([cells["people"].sum(), cells["km2"].max()], [people, 4])
    assert cells["area"].nunique() == 76
