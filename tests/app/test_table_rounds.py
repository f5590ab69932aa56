"""What follows from a table of direct estimates in `povertymap.estimate`."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.dataset.area_table.grid import ROW, TABLE, areas, estimate, said, table

WHOLE = {"people": "people", "region": "region", "sample_households": "n"}
SHARE = pl.col("people") / pl.col("people").sum()


def error(rows, truth=TABLE["truth"]):
    return ((rows["estimate"] - truth) ** 2).mean() ** 0.5


def test_covariates_are_selected_regions_are_matched_and_areas_are_ranked():
    found = estimate(**WHOLE, bootstrap=30)

    expected = TABLE.group_by("region", maintain_order=True).agg(
        SHARE.dot("rate"), error=SHARE.pow(2).dot(pl.col("error") ** 2).sqrt()
    )
    regions, terms = found.table.filter(level="region"), [it.name for it in found.model.terms]
    np.testing.assert_allclose(regions["estimate"], expected["people"])
    np.testing.assert_allclose(regions["direct_se"], expected["error"])
    assert "lights" in terms and "noise" not in terms
    assert error(areas(found)) < error(TABLE.rename({"rate": "estimate"}))
    assert areas(found)["sample_households"].to_list() == TABLE["n"].to_list()
    assert areas(found)["sample_clusters"].is_null().all()
    ranks = found.targeting.sort("id")
    assert np.corrcoef(ranks["rank"], TABLE["truth"])[0, 1] < -0.85
    np.testing.assert_allclose(ranks["poor"], areas(found)["estimate"] * TABLE["people"], atol=1)


def test_official_figures_are_matched():
    official = pl.DataFrame(
        {"region": ["r0", "r1", "r2", "r3"], "headcount": [0.3, 0.3, 0.25, 0.3]}
    )

    found = estimate(**WHOLE, benchmarks=official)

    np.testing.assert_allclose(
        found.table.filter(level="region")["estimate"], official["headcount"]
    )


def test_covariates_of_subareas_are_averaged_over_their_people():
    halves = pl.concat(
        TABLE.select(
            "area",
            "region",
            "noise",
            village=pl.col("area") + name,
            people=people * pl.col("people"),
            lights=pl.col("lights") + away,
        )
        for name, people, away in (("n", 0.25, 3), ("s", 0.75, -1))
    )
    keys = WHOLE | {"selection": "none"}

    found = estimate(
        TABLE["area", "n", "rate", "error"], population=halves, subarea="village", **keys
    )

    np.testing.assert_allclose(areas(found)["estimate"], areas(estimate(**keys))["estimate"], 1e-6)


def test_the_order_of_rows_does_not_matter():
    keys = WHOLE | {"bootstrap": 5}
    assert_frame_equal(estimate(TABLE.reverse(), **keys).table, estimate(**keys).table)


def test_a_region_with_too_few_figures_is_not_benchmarked():
    frame = TABLE.with_columns(rate=pl.when(pl.col("area") > "a07").then("rate"))

    found = estimate(frame, **WHOLE)

    first = found.table.filter(level="region", id="r0").row(0, named=True)
    assert first["direct"] is None
    assert first["estimate"] == pytest.approx(first["unbenchmarked"])
    assert "no figure for over 10% of the people in 'r0'" in said(found)


@pytest.mark.parametrize("effects", ["ar1", "independent"])
def test_a_series_with_gaps_borrows_from_its_other_rounds(effects):
    """The last round lacks a row of areas, and no survey ran in 2012 or 2013."""
    rounds = {2010: table(1, 0.4), 2011: table(2, 0.3), 2014: TABLE}
    rounds[2014], gap = (
        TABLE.with_columns(rate=pl.when(pl.Series(ROW != 2)).then("rate")),
        slice(16, 24),
    )
    series = pl.concat(it.with_columns(year=year) for year, it in rounds.items())
    keys = {"sample_households": "n"}

    found = estimate(series, period="year", time_effects=effects, **keys)

    latest, alone = areas(found).filter(period=2014), areas(estimate(rounds[2014], **keys))
    assert error(latest) < 0.8 * error(alone)
    assert error(latest[gap], TABLE["truth"][gap]) < 0.7 * error(alone[gap], TABLE["truth"][gap])
    assert latest["estimate"].mean() == pytest.approx(TABLE["truth"].mean(), abs=0.015)


@pytest.mark.parametrize("transform", ["none", "logit"])
def test_stating_a_covariates_errors_restores_its_slope(transform):
    blur = np.random.default_rng(3).normal(0, 0.8, len(TABLE))
    frame = TABLE.with_columns(pl.col("lights") + blur, blur=0.8)
    keys = {"covariates": "lights", "selection": "none", "transform": transform}

    exact, naive, told = (
        it.model.terms[1].coefficient
        for it in (
            estimate(**keys),
            estimate(frame, **keys),
            estimate(frame, covariate_se={"lights": "blur"}, **keys),
        )
    )

    assert abs(told - exact) < abs(naive - exact) / 2
