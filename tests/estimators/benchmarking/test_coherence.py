"""Lines and measures keep their order in everything that is published."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from povertymap.estimators.benchmarking.coherence import Ordering
from povertymap.estimators.benchmarking.scales import RATE_SCALES, Groups
from povertymap.estimators.data import Line
from povertymap.estimators.engine import estimate
from povertymap.estimators.indicators.definitions import build_indicators
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.simulated import country

WORLD = country(np.random.default_rng(1), regions=8, poor=0.05)
FACTORS = {"": 1, "food": 0.93, "upper": 1.07}
LINES = tuple(Line(name, np.full(40, WORLD.line * it)) for name, it in FACTORS.items())
SURVEY = replace(WORLD.survey(np.random.default_rng(2), clusters=80), lines=LINES)
MEASURES = ("severity", "gap", "headcount")


def run(survey=SURVEY, **model):
    model = {"indicators": MEASURES, "bootstrap": 8} | model
    return estimate(survey, WORLD.population, ModelSettings(**model))


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"benchmark_to": "blend"},
        {"benchmark": "ratio", "benchmark_mse": "scaled"},
        {"method": "ell"},
        {"method": "fay_herriot", "benchmark": "none"},
        {"method": "subarea_fay_herriot", "bootstrap": 2},
        {"method": "direct"},
    ],
    ids=str,
)
def test_nothing_published_is_out_of_order(model):
    def published(indicator):
        names = ("estimate", "lower", "upper", "unbenchmarked")
        columns = [getattr(level, it) for level in indicator.levels.values() for it in names]
        return np.concatenate([*columns, [] if indicator.subareas is None else indicator.subareas])

    found = run(**model).indicators
    grid = [[published(found[it + line]) for line in ("_food", "", "_upper")] for it in MEASURES]
    assert not (np.diff(grid, axis=0) < 0).any()
    assert not (np.diff(grid, axis=1) < 0).any()
    for level in (level for indicator in found.values() for level in indicator.levels.values()):
        assert not (level.lower > level.estimate + 1e-9).any()
        assert not (level.upper < level.estimate - 1e-9).any()


def test_order_costs_neither_the_benchmarks_nor_the_first_headcount():
    found = run(bootstrap=0).indicators
    for indicator in found.values():
        regions, areas = indicator.levels["region"], indicator.levels["area"]
        due = regions.direct > 0
        means = areas.estimate.reshape(8, 5).mean(axis=1)
        assert means[due] == pytest.approx(regions.direct[due], rel=1e-6)
        assert indicator.subareas.reshape(40, 12).mean(axis=1) == pytest.approx(areas.estimate)
    food, main = (found[it].levels["area"].estimate for it in ("headcount_food", "headcount"))
    assert (food == main).any()
    alone = run(replace(SURVEY, lines=LINES[:1]), indicators="headcount", bootstrap=0).indicators
    assert found["headcount"].levels["area"].estimate == pytest.approx(
        alone["headcount"].levels["area"].estimate
    )


def test_lines_that_change_places_are_ordered_area_by_area():
    is_higher = np.arange(40) % 2 == 0
    other = Line("other", WORLD.line * np.where(is_higher, 1.02, 0.98))
    found = run(replace(SURVEY, lines=(LINES[0], other)), indicators="headcount").indicators
    first, second = (it.levels["area"].estimate for it in found.values())
    assert (np.where(is_higher, second - first, first - second) >= 0).all()
    assert (second > first).any() and (second < first).any()


@settings(max_examples=20)
@given(seed=st.integers(0, 10**6), scale=st.sampled_from(list(RATE_SCALES.values())))
def test_reconciling_keeps_group_means_that_are_in_order(seed, scale):
    rng = np.random.default_rng(seed)
    groups = Groups(np.arange(40) % 4, rng.uniform(1, 100, 40), 4)
    means = np.sort(rng.uniform(0.01, 0.99, (3, 4)), axis=0)[[1, 0, 2]]
    values = scale.onto(rng.beta(0.5, 0.5, (3, 40)), means, groups)
    ordering = Ordering.of(build_indicators(("headcount",), SURVEY, 40))
    found = ordering.reconcile(values, [scale] * 3, groups)
    assert (np.diff(found[[1, 0, 2]], axis=0) >= 0).all()
    assert groups.means(found) == pytest.approx(means, abs=1e-8)
