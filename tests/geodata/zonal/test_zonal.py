import pickle

import numpy as np
import polars as pl
import pytest
import shapely
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from rasterio.transform import Affine

from povertymap.geodata.layers.compute import inspect_layer
from povertymap.geodata.zonal import coverage
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.layers import Layer
from tests.geodata.maps import (
    EAST,
    METRES,
    NORTH,
    block,
    column,
    exactly,
    ingest,
    places,
    said,
    write_raster,
)

EVERY_STAT = ["mean", "sum", "min", "max", "std", "median", "p10", "share_above"]


@pytest.fixture(scope="module")
def patchwork(tmp_path_factory):
    """Thirty irregular polygons over a 40 by 50 raster with gaps."""
    folder, random = tmp_path_factory.mktemp("patchwork"), np.random.default_rng(1)
    seeds = shapely.multipoints(np.transpose(METRES @ random.uniform(0, [50, 40], (30, 2)).T))
    cells = shapely.get_parts(shapely.voronoi_polygons(seeds)) & block(-2, 0.3, 49.5, 39.1)
    values = np.where(random.random((40, 50)) < 0.1, -1, random.gamma(2, 5, (40, 50)).round(1))
    return places(folder, cells), write_raster(folder / "values.tif", values, nodata=-1)


def test_pixels_count_by_the_share_covered(tmp_path):
    raster = write_raster(tmp_path / "a.tif", [[1, 2], [3, 10]])
    found = ingest(places(tmp_path, [block(0, 0, 1.5, 2)]), raster, stats=EVERY_STAT, threshold=2)
    expected = [10 / 3, 10, 1, 10, np.sqrt(62 / 3 - 100 / 9), 2.5, 1, 0.5]
    assert found.frame.columns == ["subarea", *(f"x_{stat}" for stat in EVERY_STAT)]
    assert_allclose(found.frame.row(0)[1:], expected)


def test_statistics_match_exactextract(patchwork):
    subareas, raster = patchwork
    found = ingest(subareas, raster, stats=EVERY_STAT, threshold=9).frame
    peer = exactly(raster, subareas, ["mean", "sum", "min", "max", "stdev", "values", "coverage"])
    for stat in "mean", "sum", "min", "max", "std":
        # exactextract keeps its fractions in single precision.
        assert_allclose(found[f"x_{stat}"], peer[stat.replace("std", "stdev")], rtol=1e-6)
    pairs = list(zip(peer["values"], peer["coverage"], strict=True))
    for stat, level in ("median", 0.5), ("p10", 0.1):
        expected = [np.quantile(x, level, weights=w, method="inverted_cdf") for x, w in pairs]
        assert_allclose(found[f"x_{stat}"], expected)
    assert_allclose(found["x_share_above"], [np.average(x > 9, weights=w) for x, w in pairs], 1e-6)


@pytest.mark.parametrize("tile", [3, 16])
def test_tiles_and_workers_change_nothing(patchwork, tile):
    jobs = []

    def elsewhere(function, items):
        jobs.extend(items)
        return [pickle.loads(pickle.dumps(function))(pickle.loads(pickle.dumps(i))) for i in items]

    whole = ingest(*patchwork, stats=EVERY_STAT, threshold=9)
    tiled = ingest(
        *patchwork, stats=EVERY_STAT, threshold=9, how={"tile": tile, "mapper": elsewhere}
    )
    assert len(jobs) > 1
    assert_frame_equal(tiled.frame, whole.frame, rel_tol=1e-12)


def test_a_large_mean_costs_the_spread_no_digits(tmp_path):
    raster = write_raster(tmp_path / "a.tif", 1e9 + np.indices((8, 8)).sum(axis=0) % 2)
    spread = column(places(tmp_path, [block(0, 0, 8, 8)]), raster, "std", how={"tile": 3})
    assert_allclose(spread, 0.5, rtol=1e-6)


def test_tiny_polygons_get_their_pixel_and_those_without_pixels_get_nothing(tmp_path):
    raster = write_raster(tmp_path / "a.tif", [[4, np.nan], [6, 8]])
    shapes = [
        block(0.2, 0.2, 0.21, 0.21),
        block(1, 0, 2, 1),
        block(1, 1, 9, 9),
        block(20, 0, 21, 1),
    ]
    found = ingest(places(tmp_path, shapes), raster, stats=["mean", "sum"])
    assert found.frame["x_mean"].to_list() == [4, None, 8, None]
    assert found.frame["x_sum"].to_list() == pytest.approx([4e-4, None, 8, None])
    assert found.coverage == 0.5


def test_the_matrix_is_built_once_for_a_grid_and_again_if_damaged(patchwork, tmp_path, monkeypatch):
    subareas, raster = patchwork
    how = {"cache": tmp_path / "cache"}
    first = column(subareas, raster, how=how)
    [stored] = (tmp_path / "cache").iterdir()
    with monkeypatch.context() as patch:
        patch.delattr(coverage, "cover")
        other = write_raster(tmp_path / "other.tif", np.full((40, 50), 7, dtype="uint8"))
        assert_allclose(column(subareas, other, how=how), 7)
    stored.write_bytes(stored.read_bytes()[:-40])
    assert_allclose(column(subareas, raster, how=how), first)


def test_other_boundaries_do_not_share_a_matrix(tmp_path):
    raster, how = write_raster(tmp_path / "a.tif", [[1, 2]]), {"cache": tmp_path}
    means = [column(places(tmp_path, [block(x, 0, x + 1, 1)]), raster, how=how)[0] for x in (0, 1)]
    assert means == [1, 2]


@pytest.mark.parametrize(
    "turn",
    [
        lambda values: (values[::-1], METRES @ Affine(1, 0, 0, 0, -1, 40)),
        lambda values: (values[:, ::-1], METRES @ Affine(-1, 0, 50, 0, 1, 0)),
        lambda values: (values.T, METRES @ Affine(0, 1, 0, 1, 0, 0)),
    ],
    ids=["south up", "east to west", "transposed"],
)
def test_any_orientation_gives_the_same_values(patchwork, tmp_path, turn):
    subareas, values = patchwork[0], np.random.default_rng(2).random((40, 50))
    upright = column(subareas, write_raster(tmp_path / "a.tif", values), "sum")
    assert_allclose(
        column(subareas, write_raster(tmp_path / "b.tif", *turn(values)), "sum"), upright
    )


def test_a_rotated_grid_covers_the_true_area(tmp_path):
    raster = write_raster(tmp_path / "a.tif", np.ones((30, 30)), METRES @ Affine.rotation(20))
    assert_allclose(column(places(tmp_path, [block(2, 8, 7, 11)]), raster, "sum"), 15)


def globe(path, west):
    """One-degree pixels that hold their own longitude east of Greenwich."""
    values = np.tile((west + np.arange(360.0)) % 360, (180, 1))
    return write_raster(path, values, Affine(1, 0, west, 0, -1, 90), "EPSG:4326")


ACROSS = {
    "split": shapely.box(178, -18, 180, -16) | shapely.box(-180, -18, -179, -16),
    "beyond 180": shapely.box(178, -18, 181, -16),
    "torn ring": shapely.Polygon([(178, -18), (-179, -18), (-179, -16), (178, -16)]),
}


@pytest.mark.parametrize("west", [-180, 0])
@pytest.mark.parametrize("form", ACROSS)
def test_a_country_across_the_antimeridian(tmp_path, form, west):
    subareas = places(tmp_path, [ACROSS[form]], "EPSG:4326")
    assert_allclose(column(subareas, globe(tmp_path / "a.tif", west), "sum"), 2 * (178 + 179 + 180))
    assert_allclose(subareas.table["km2"], 70_700, rtol=0.005)


def test_the_antimeridian_on_a_projected_world_grid(tmp_path):
    equal_area = Affine(2e4, 0, -1.74e7, 0, -2e4, 0)
    raster = write_raster(tmp_path / "a.tif", np.full((200, 1740), 400.0), equal_area, "EPSG:6933")
    subareas = places(tmp_path, [ACROSS["beyond 180"].segmentize(0.1)], "EPSG:4326")
    assert_allclose(column(subareas, raster, "sum"), subareas.table["km2"], rtol=1e-4)


def test_a_country_across_greenwich_on_a_grid_from_0_to_360(tmp_path):
    subareas = places(tmp_path, [shapely.box(-1, 5, 2, 6)], "EPSG:4326")
    assert_allclose(column(subareas, globe(tmp_path / "a.tif", 0), "sum"), 359 + 0 + 1)


def test_a_raster_that_misses_the_country_is_named(patchwork, tmp_path):
    raster = write_raster(tmp_path / "elsewhere.tif", [[1]], METRES @ Affine.translation(900, 0))
    with pytest.raises(InputError, match=r"Layer 'x': elsewhere.tif does not overlap"):
        ingest(patchwork[0], raster)
    with pytest.raises(InputError, match=r"elsewhere.tif does not overlap"):
        inspect_layer("x", Layer(path=raster), patchwork[0])


def test_each_band_gets_columns_and_one_can_be_chosen(tmp_path):
    subareas = places(tmp_path, [block(0, 0, 1, 1)])
    raster = write_raster(tmp_path / "a.tif", [[[1]], [[2]], [[3]]])
    assert ingest(subareas, raster).frame.row(0, named=True) == {
        "subarea": "0",
        **{f"x_b{band}_mean": band for band in (1, 2, 3)},
    }
    assert column(subareas, raster, bands=2) == 2
    with pytest.raises(InputError, match="no band 4"):
        ingest(subareas, raster, bands=[1, 4])


def test_class_shares_match_exactextract(patchwork, tmp_path):
    codes = np.random.default_rng(3).choice([0, 10, 50, 80], (40, 50)).astype("uint8")
    raster = write_raster(tmp_path / "cover.tif", codes, nodata=80)
    found = ingest(patchwork[0], raster, kind="classes", how={"tile": 9}).frame
    assert found.columns == ["subarea", "x_share_0", "x_share_10", "x_share_50"]
    peer = exactly(raster, patchwork[0], ["unique", "frac"])
    for row, (present, shares) in enumerate(zip(peer["unique"], peer["frac"], strict=True)):
        assert_allclose([found[f"x_share_{code}"][row] for code in present], shares, rtol=1e-6)


def test_classes_can_be_named_and_grouped(tmp_path):
    raster = write_raster(tmp_path / "a.tif", [[3, 4, 5, 6]])
    groups = {"old": [5, 6, 4], "new": 3, "water": 1}
    found = ingest(places(tmp_path, [block(0, 0, 4, 1)]), raster, kind="classes", classes=groups)
    assert found.frame.row(0) == ("0", 0.75, 0.25, 0)
    assert found.unitless == ("x_share_old", "x_share_new", "x_share_water")


def test_a_continuous_raster_is_not_taken_for_classes(patchwork):
    with pytest.raises(InputError, match="does not look like classes"):
        ingest(*patchwork, kind="classes")


@pytest.mark.parametrize("size", [0.5, 1, 2], ids=["finer", "same", "coarser"])
def test_weighted_statistics_match_exactextract(patchwork, tmp_path, size):
    subareas, raster = patchwork
    counts = np.random.default_rng(4).gamma(1, 9, (int(40 / size), int(50 / size)))
    weights = write_raster(tmp_path / "people.tif", counts, METRES @ Affine.scale(size))
    found = ingest(subareas, raster, stats=["weighted_mean", "weighted_std"], weights=weights).frame
    peer = exactly(raster, subareas, ["weighted_mean", "weighted_stdev"], weights=str(weights))
    assert_allclose(found.drop("subarea"), peer[["weighted_mean", "weighted_stdev"]], rtol=1e-6)


def test_the_population_weights_a_layer_that_has_no_weights_of_its_own(tmp_path):
    raster, shapes = write_raster(tmp_path / "a.tif", [[10, 20]]), [block(0, 0, 2, 1)]
    counts = write_raster(tmp_path / "people.tif", [[3, 1]])
    points = pl.DataFrame({"e": [EAST + 50, EAST + 150], "n": NORTH - 50, "people": [3, 1]})
    points.write_csv(tmp_path / "people.csv")
    keys = {"longitude": "e", "latitude": "n", "people": "people", "crs": "EPSG:32736"}
    for population in {"path": counts}, {"path": tmp_path / "people.csv", **keys}:
        subareas = places(tmp_path, shapes, population=population)
        assert column(subareas, raster, "weighted_mean") == 12.5
        shares = ingest(subareas, raster, kind="classes", stats="weighted_share").frame
        assert shares.row(0) == ("0", 0.75, 0.25)
    with pytest.raises(InputError, match="Give `weights`"):
        column(places(tmp_path, shapes), raster, "weighted_mean")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stats": ["maen"]}, "Did you mean 'mean'"),
        ({"kind": "class"}, "Did you mean 'classes'"),
        ({"stats": ["share_above"]}, "`threshold` go together"),
        ({"min_confidence": 0.7}, '`min_confidence` means nothing for kind = "raster"'),
        ({"crs": "UTM, I think"}, "is not a coordinate system"),
    ],
)
def test_mistaken_settings_are_explained_before_any_pixel_is_read(patchwork, keys, message):
    with pytest.raises(InputError, match=message):
        inspect_layer("x", Layer(path=patchwork[1], **keys), patchwork[0])


def test_inspection_notes_a_raster_that_covers_part_of_the_country(patchwork, tmp_path):
    half = Layer(path=write_raster(tmp_path / "half.tif", np.ones((40, 25))))
    [note] = inspect_layer("x", half, patchwork[0])
    assert "half.tif misses the middle of" in note.message
    assert not said(ingest(*patchwork))
