"""Neighbours from a list, a matrix or the map."""

from functools import cache

import geopandas
import polars as pl
import pytest
import shapely
from polars.testing import assert_frame_equal

from povertymap import InputError
from tests.dataset.area_table.grid import (
    COLUMN,
    IDS,
    PAIRS,
    ROW,
    TABLE,
    TOUCHING,
    areas,
    estimate,
    said,
    with_cell,
)

AREA, NEIGHBOUR = pl.col("area"), pl.col("neighbour")
MATRIX = pl.DataFrame(TOUCHING * 1, list(IDS))


def spatial(pairs, frame=TABLE, **keys):
    return estimate(frame, neighbours=pairs, transform="none", **keys)


@cache
def clean():
    return areas(spatial(PAIRS))


def test_neighbours_improve_an_unsampled_area_and_the_rest():
    frame = with_cell("rate", None, "a16")

    plain, near = (
        (areas(spatial(pairs, frame))["estimate"] - TABLE["truth"]) ** 2 for pairs in (None, PAIRS)
    )

    assert near.mean() < plain.mean()
    assert near[16] < plain[16]


@pytest.mark.parametrize(
    ("pairs", "note"),
    [
        (PAIRS.reverse().rename({"area": "from", "neighbour": "to"}), ""),
        (PAIRS.with_columns(weight=1 / pl.len().over("area")), ""),
        (pl.concat([PAIRS, PAIRS.head(3)]), ""),
        (MATRIX, ""),
        (MATRIX.select(pl.Series("id", IDS), pl.all()), ""),
        (PAIRS.filter(AREA < NEIGHBOUR), "Those were added"),
        (PAIRS.tail(-1), "not symmetric: 1 pair listed one way only. It lacks 'a00 to a01'"),
        (pl.concat([PAIRS, PAIRS.head(1).with_columns(neighbour=AREA)]), "their own neighbours"),
    ],
)
def test_every_form_gives_the_same_fit(pairs, note):
    found = spatial(pairs)

    assert_frame_equal(areas(found), clean())
    assert note in said(found) if note else all(it.topic != "neighbours" for it in found.notes)


def test_weights_that_go_one_way_are_kept_with_a_warning():
    found = spatial(PAIRS.with_columns(weight=0.25).tail(-1))

    assert "used as it stands" in said(found)
    assert not areas(found)["estimate"].equals(clean()["estimate"])


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        (PAIRS.with_columns(NEIGHBOUR.replace("a05", "nowhere")), "nowhere"),
        (PAIRS.with_columns(weight=-1), "negative or missing weights"),
        (pl.concat(PAIRS.with_columns(weight=it) for it in (1, 2)), "several weights"),
        (PAIRS.with_columns(neighbour=AREA), "no pair of neighbours"),
        (MATRIX.head(30), "square matrix"),
    ],
)
def test_refusals(pairs, message):
    with pytest.raises(InputError, match=message):
        spatial(pairs)


def test_an_unsampled_area_with_no_neighbours_gets_the_regression_alone():
    pairs = PAIRS.filter(AREA != "a05", NEIGHBOUR != "a05")

    found = spatial(pairs, with_cell("rate", None), selection="none")

    value = {term.name: term.coefficient for term in found.model.terms}
    expected = value.pop("(Intercept)") + sum(it * TABLE[name][5] for name, it in value.items())
    assert areas(found)["estimate"][5] == pytest.approx(expected)
    assert "no neighbours for 1 of 64 areas" in said(found)


def test_the_map_joins_areas_that_touch_and_an_island_to_the_nearest():
    x, y = 1000.0 * COLUMN, 1000.0 * ROW
    x[0] -= 5000
    y[0] += 1000
    shapes = shapely.box(x + 5e5, y, x + 5e5 + 1000, y + 1000)
    mapped = geopandas.GeoDataFrame({"area": IDS}, geometry=shapes, crs=32633)
    touching = (abs(x[:, None] - x) <= 1000) & (abs(y[:, None] - y) <= 1000)
    touching[0, 8] = touching[8, 0] = True
    keys = {"boundaries": mapped, "method": "spatial_fay_herriot", "selection": "none"}

    found = spatial(None, **keys)

    assert_frame_equal(areas(found), areas(spatial(pl.DataFrame(touching * 1, list(IDS)), **keys)))
    assert "made neighbours of the nearest: 'a00'" in said(found)
