from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from benchmarks.projection import trial
from benchmarks.two_round_worlds import World
from povertymap.estimators import engine
from povertymap.estimators.change.borrowing import borrow_strength
from povertymap.estimators.change.estimate import EstimatedRound
from povertymap.estimators.change.projection import project, with_held_layers
from povertymap.estimators.change.results import BorrowedStrength, Change, Drift, IndicatorChange
from povertymap.estimators.data import Grouping
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.model import ModelSettings
from povertymap.inputs.project.projection import ProjectionSettings
from tests.estimators.simulated import places

SMALL = {"areas": 60, "regions": 3, "subareas": 8, "households": 50, "clusters": 240}
AREAS, REGIONS = slice(60), slice(60, 63)
MODEL = {"indicators": ("headcount", "gap", "mean", "gini")}


@pytest.fixture(scope="module")
def rounds():
    """The survey's own estimates, and what its model makes of newer imagery."""
    then, now = World(growth=0.6, **SMALL).dates(np.random.default_rng(4), 2)
    halves = Grouping("half", places("g", 2), np.arange(480) % 2)
    population = replace(then.population, groupings=(halves,), subarea_errors=True)
    survey, newer = then.survey(1), now.population.covariates
    base = replace(then, population=population).estimated(survey, bootstrap=20, **MODEL)
    implied = engine.estimate(survey, population, ModelSettings(bootstrap=0, **MODEL), later=newer)
    return base, EstimatedRound(base.inputs, implied)


@pytest.fixture(scope="module")
def base(rounds):
    return rounds[0]


@pytest.fixture(scope="module")
def projected(rounds):
    def made(years=4, change=None, **keys):
        result = project(rounds[0], rounds[1].result, years, ProjectionSettings(**keys), change)
        return EstimatedRound(rounds[0].inputs, result)

    return made


def angle(rate):
    return np.arcsin(np.sqrt(rate))


def added_variance(base, new):
    """Of areas' headcounts on the arcsine scale, read back from the upper limits."""
    old, now = (
        angle(it.column("headcount", "upper")) - angle(it.column("headcount")) for it in (base, new)
    )
    return ((now**2 - old**2) / 1.959964**2)[AREAS]


def seen(weight, se, area=0.0):
    drift = IndicatorChange(*[np.zeros(0)] * 7, Drift(area, 0, 0))
    return Change({"headcount": drift}, np.zeros(0), years=5, imagery_weight=(weight, se))


@pytest.mark.parametrize("weight", [None, 1])
def test_unchanged_imagery_does_not_undo_what_was_borrowed(base, weight):
    shift = np.random.default_rng(0).normal(0, 0.03, 60)
    gain = BorrowedStrength(shift, np.full(60, 2e-4), np.full(60, 1e-4))
    found = {"headcount": IndicatorChange(*[np.zeros(0)] * 7, gain=gain)}
    borrowed = replace(base, result=borrow_strength(base, Change(found, np.zeros(0), 5), "then"))
    assert np.abs(borrowed.column("headcount") - base.column("headcount")).max() > 0.03

    result = project(borrowed, base.result, 4, ProjectionSettings(weight=weight), None, base.result)

    kept = replace(base, result=result).column("headcount")
    np.testing.assert_allclose(kept, borrowed.column("headcount"), atol=1e-12)


def test_held_layers_stay_as_they_were_fitted(base):
    fitted = base.inputs.population.covariates
    held = with_held_layers(fitted, replace(fitted, values=fitted.values + 1), ["rain"])
    np.testing.assert_allclose((held.values - fitted.values)[0], [1, 1, 1, 0, 1, 1])


@pytest.mark.parametrize("name", ["headcount", "mean"])
def test_a_weight_of_0_keeps_the_estimates_and_of_1_believes_the_imagery(rounds, projected, name):
    for weight, expected in enumerate(rounds):
        np.testing.assert_allclose(projected(weight=weight).column(name), expected.column(name))


def test_belief_is_cautious_until_two_rounds_prove_or_refute_the_imagery(rounds, projected):
    old, implied = (angle(it.column("headcount")[AREAS]) for it in rounds)

    def believed(change):
        new = angle(projected(change=change).column("headcount")[AREAS])
        return np.polyfit(implied - old, new - old, 1)[0]

    assert 0 < believed(None) < 0.3
    assert believed(seen(0.9, 0.1)) == pytest.approx(0.8)
    assert believed(seen(-0.3, 0.1)) == pytest.approx(0, abs=1e-9)
    assert believed(seen(0.9, 2.0)) == pytest.approx(believed(None))


def test_variance_grows_with_the_years_by_the_stated_or_the_estimated_drift(base, projected):
    def growth(**keys):
        after = (added_variance(base, projected(years, **keys)) for years in (1, 4))
        return np.diff(list(after), axis=0)[0]

    assert growth() == pytest.approx(3 * 0.035**2 + 15 * 0.015**2, rel=1e-4)
    assert growth(drift=0.02, national_drift=0) == pytest.approx(3 * 0.02**2, rel=1e-4)
    estimated = partial(growth, change=seen(0, 0.1, area=0.01), national_drift=0)
    assert estimated() == pytest.approx(3 * 0.01 / 5, rel=1e-4)
    assert estimated(drift=0.02) == pytest.approx(3 * 0.02**2, rel=1e-4)


def test_a_national_anchor_is_met_with_its_own_error_and_other_indicators_follow(projected):
    free, anchored = projected(), projected(anchor=0.08, anchor_year=2030, anchor_se=0.005)
    rates, people = anchored.column("headcount"), free.inputs.axis.area_people

    assert rates[-1] == pytest.approx(0.08) == np.average(rates[AREAS], weights=people)
    assert anchored.column("headcount", "rmse")[-1] == pytest.approx(0.005, rel=1e-3)
    assert (anchored.column("gap") < np.minimum(rates, free.column("gap"))).all()
    assert (anchored.column("mean") > free.column("mean")).all()
    assert anchored.result.indicators["headcount"].draws[:, -1].std() < 0.02


def test_a_regional_anchor_moves_only_the_regions_that_it_names(projected):
    anchored = projected(anchor={"00001": 0.4}, anchor_year=2030).column("headcount")[REGIONS]
    free = projected().column("headcount")[REGIONS]
    np.testing.assert_allclose(anchored, [free[0], 0.4, free[2]])

    with pytest.raises(InputError, match="names 'Atlantis', but the regions are"):
        projected(anchor={"Atlantis": 0.4}, anchor_year=2030)


def test_the_nation_carries_the_error_of_an_anchor_for_some_regions(projected):
    exact, rough = (
        projected(anchor={"00001": 0.4}, anchor_year=2030, anchor_se=se).column("headcount", "rmse")
        for se in (0.001, 0.15)
    )
    assert rough[-1] > 1.1 * exact[-1]


def test_groups_and_sub_areas_move_and_widen_with_their_areas(base, projected):
    anchored = projected(anchor=0.4, anchor_year=2030).result
    old, new = (it.groups["half"].indicators["headcount"] for it in (base.result, anchored))
    before, after = (it.indicators["headcount"] for it in (base.result, anchored))

    assert new.estimate.mean() == pytest.approx(0.4) == after.subareas.mean()
    assert ((new.lower < new.estimate) & (new.estimate < new.upper) & (new.rmse > old.rmse)).all()
    errors = after.subarea_errors
    assert ((errors.lower < after.subareas) & (after.subareas < errors.upper)).all()
    assert (errors.rmse > before.subarea_errors.rmse).all()


@pytest.mark.parametrize(("tracking", "most"), [(1, 0.95), (0, 1.02)])
def test_against_a_known_truth(tracking, most):
    world = World(persistence=0.8, growth=0.8, tracking=tracking, **SMALL)
    errors, covered = trial(world, np.random.default_rng(12))
    rmse = {name: np.sqrt(np.mean(it**2)) for name, it in errors.items()}

    assert rmse["two rounds"] < most * rmse["old estimate"]
    assert min(covered[f"{it} covers"].mean() for it in ("one round", "two rounds")) >= 0.9
