"""The closed forms, tables and histograms against a simulation of every household."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from povertymap.estimators.data import Line
from povertymap.estimators.distributions.base import NORMAL, Component, Distribution
from povertymap.estimators.engine import build_inputs
from povertymap.estimators.mixed_model.sample import Sample
from povertymap.estimators.prediction import simulator
from povertymap.estimators.prediction.predictor import Predictor
from povertymap.estimators.transforms.ordered_quantile import OrderedQuantile
from povertymap.estimators.transforms.plain import Identity, Log
from povertymap.estimators.transforms.power import BoxCox
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.monte_carlo import FORMULAS, simulated_censuses
from tests.estimators.simulated import country

AVERAGES = ("headcount", "gap", "severity", "mean")
STATISTICS = ("median", "p10", "gini", "mld", "theil", "quintile_share")
TRANSFORMS = {
    "ordered_quantile": OrderedQuantile,
    "log": lambda welfare: Log(),
    "log_shift": lambda welfare: Log(40.0),
    "box_cox": lambda welfare: BoxCox(0.4, 0.0, 150.0, 100.0),
    "negative_power": lambda welfare: BoxCox(-0.3, 0.0, 150.0, 100.0),
    "none": lambda welfare: Identity(),
}


@dataclass(frozen=True)
class Skewed(Distribution):
    """A standardised gamma law, mirrored so that its long tail is among the poor."""

    reach = 10.0

    def cdf(self, values):
        return stats.gamma.sf(9 - 3 * values, 9)

    def draw(self, rng, shape):
        return (9 - rng.standard_gamma(9, shape)) / 3


class Case:
    """A known model of a small country, with an area effect of `doubt` left to draw."""

    def __init__(self, indicators, transform="log", *, areas=3, households=60, census=False, **how):
        self.rng = rng = np.random.default_rng(7)
        land = country(rng, areas, 4, households, regions=2, household_covariates=int(census))
        survey, population = land.survey(rng, 3 * areas, min(households, 20)), land.population
        lines = land.line * np.linspace(0.7, 1.5, areas) ** how.get("lines_vary", False)
        survey = replace(survey, lines=(Line("", lines),))
        if census:
            size = rng.integers(1, 7, len(land.welfare)).astype(float)
            people = np.bincount(land.subarea, size)
            population = replace(
                population, census=replace(population.census, size=size), people=people
            )
        settings = ModelSettings(indicators=indicators, draws=how.get("draws", 400))
        self.inputs = inputs = build_inputs(survey, population, settings)
        self.transform = TRANSFORMS[transform](survey.welfare)
        sample = Sample.of(inputs.survey, population.geography, "two_fold")
        self.predictor = Predictor(inputs, sample, self.transform)

        scores, self.area = self.transform.forward(survey.welfare), self.predictor.rows.area
        sd = scores.std()
        location = scores.mean() + 0.5 * sd * rng.normal(size=len(self.area))
        spread = rng.uniform(0.6, 1.5, len(self.area)) if how.get("scales_vary") else 1.0
        self.realisation = Component(location, 0.7 * sd * spread, how.get("law", NORMAL))
        self.doubt = how.get("doubt", 0.0) * sd

    def draw(self, rng):
        effect = rng.normal(0, self.doubt, self.area.max() + 1)
        return replace(self.realisation, location=self.realisation.location + effect[self.area])

    def oracle(self, draws):
        return simulated_censuses(self.inputs, self.transform, self.draw, self.rng, draws)


def assert_same_mean(ours, censuses, own_draws=np.inf, slack=0.0):
    """Within 4.5 standard errors of the simulation, plus `slack` of one census's spread."""
    error = 4.5 * np.sqrt(1 / len(censuses) + 1 / own_draws) + slack
    assert (np.abs(ours - censuses.mean(axis=0)) <= error * censuses.std(axis=0)).all()


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("census", [False, True])
def test_averages_agree_with_simulation_under_every_transform(transform, census):
    case = Case(AVERAGES, transform, census=census, households=500, scales_vary=True)
    assert_same_mean(case.predictor.expected([case.realisation]), case.oracle(60))


@pytest.mark.parametrize("areas", [3, 15])  # the second has too many lines to tabulate each
def test_averages_agree_with_simulation_when_lines_vary_and_errors_are_skewed(areas):
    case = Case(AVERAGES, areas=areas, households=500, lines_vary=True, law=Skewed())
    assert_same_mean(case.predictor.expected([case.realisation]), case.oracle(50))


def test_tables_agree_with_the_lognormal_formulas():
    case = Case(("gap", "mean"), scales_vary=True, lines_vary=True)
    m, s = case.realisation.location, case.realisation.scale
    line = case.inputs.indicators[0].line[case.area]
    z, mean = (np.log(line) - m) / s, np.exp(m + s**2 / 2)
    gap = stats.norm.cdf(z) - mean / line * stats.norm.cdf(z - s)
    ours = case.predictor.expected_by_subarea([case.realisation])
    assert ours[0] == pytest.approx(gap, abs=1e-4)
    assert ours[1] == pytest.approx(mean, rel=1e-3)


def test_the_normal_cdf_of_a_whole_census_is_the_exact_one():
    z = np.concatenate([[-np.inf, -1e300], np.linspace(-10, 10, 200_001), [1e300, np.inf]])
    ours, exact = NORMAL.bulk_cdf(z), stats.norm.cdf(z)
    assert np.abs(ours - exact).max() < 1e-6
    rare = (exact > 1e-6) & (exact < 0.01)
    assert np.abs(ours[rare] / exact[rare] - 1).max() < 0.01
    assert ours[0] < 1e-14 and ours[-1] == 1


def test_a_mixture_is_its_components_weighted():
    case = Case(AVERAGES)
    other = replace(case.realisation, location=case.realisation.location - 0.5)
    apart = [case.predictor.expected([part]) for part in (case.realisation, other)]
    mixed = case.predictor.expected(
        [replace(case.realisation, weight=0.3), replace(other, weight=0.7)]
    )
    assert mixed == pytest.approx(0.3 * apart[0] + 0.7 * apart[1])


@pytest.mark.parametrize(
    "how",
    [
        {"households": 6, "census": True},
        {"households": 12, "transform": "ordered_quantile", "scales_vary": True},
        {"households": 150, "scales_vary": True, "law": Skewed()},
        {"households": 150, "census": True, "transform": "ordered_quantile"},
    ],
    ids=["tiny census", "small areas", "large areas", "large census"],
)
def test_statistics_agree_with_simulation(how):
    case = Case(STATISTICS, doubt=0.2, **how)
    ours = case.predictor.best([], case.draw, case.rng)
    # A quantile of few households is midway between two where the oracle takes the lower.
    assert_same_mean(ours, case.oracle(200), own_draws=400, slack=0.1)


@pytest.mark.parametrize("scales_vary", [False, True])
def test_histograms_give_the_lognormal_values(scales_vary):
    case = Case(STATISTICS, households=100)
    rows = len(case.area)
    sigma = np.array([0.4, 0.63, 0.9]) if scales_vary else np.full(3, 0.6)
    world = Component(np.full(rows, 5.0), sigma[case.area] if scales_vary else 0.6)
    ours = case.predictor.best([], lambda rng: world, case.rng, quick=True)[:, :3]
    fifth = stats.norm.ppf(0.2)
    exact = [
        np.full(3, np.exp(5)),
        np.exp(5 + sigma * stats.norm.ppf(0.1)),
        2 * stats.norm.cdf(sigma / np.sqrt(2)) - 1,
        sigma**2 / 2,
        sigma**2 / 2,
        stats.norm.cdf(fifth + sigma) / stats.norm.cdf(fifth - sigma),
    ]
    assert ours == pytest.approx(np.array(exact), rel=0.004)


@pytest.mark.parametrize(
    "how",
    [
        {"households": 5, "census": True},
        {"households": 40, "scales_vary": True},
        {"households": 1000, "transform": "ordered_quantile"},
    ],
    ids=["tiny census", "every household drawn", "a quarter drawn"],
)
def test_a_true_value_has_the_mean_and_spread_of_a_simulated_census(how):
    case = Case((*AVERAGES, "p10", "gini"), areas=2, **how)
    ours = np.array([case.predictor.realised(case.realisation, case.rng) for _ in range(400)])
    censuses = case.oracle(400)
    assert_same_mean(ours.mean(axis=0), censuses, own_draws=400, slack=0.1)
    ratio = ours.std(axis=0) / censuses.std(axis=0)
    assert ratio.mean(axis=1) == pytest.approx(1, abs=0.15)  # a ratio's error is about 0.05


@pytest.mark.parametrize("households", [10, 2500])
def test_a_replicates_own_noise_adds_little_to_the_error(households):
    """Even with no doubt about the effects, when the error to be measured is at its smallest."""
    case = Case(("median", "gini"), census=True, households=households, areas=2)
    predictor, rng = case.predictor, case.rng
    predictor.best([], case.draw, rng, quick=True)  # the real estimate comes before any replicate
    noise = np.var([predictor.best([], case.draw, rng, quick=True) for _ in range(20)], axis=0)
    error = np.var([predictor.realised(case.realisation, rng) for _ in range(100)], axis=0)
    assert (noise / error).mean() < 0.04


def test_taking_a_large_census_in_turns_changes_nothing(monkeypatch):
    def predict():
        case = Case(STATISTICS, census=True, households=1500, areas=2)
        case.realisation.location[17] += 7  # one household with a tenth of its area's welfare
        return case.predictor.best([], case.draw, case.rng, quick=True)

    in_turns = predict()
    monkeypatch.setattr(simulator, "ROWS_PER_TURN", 10**9)
    assert in_turns == pytest.approx(predict(), rel=0.004)


def poor_people(welfare, weights, line):
    return weights[welfare < line].sum()


@pytest.mark.parametrize("households", [10, 100])
def test_a_users_function_sees_people_and_each_areas_own_line(households):
    case = Case(("headcount", poor_people), lines_vary=True, households=households)
    predictor = pickle.loads(pickle.dumps(case.predictor))
    rate, count = predictor.best([case.realisation], case.draw, case.rng)
    assert count / case.inputs.axis.people == pytest.approx(rate, abs=0.01)


def test_a_users_gini_is_the_built_in_one():
    def own(welfare, weights, line):
        return FORMULAS["gini"](welfare, weights, line)

    case = Case(("gini", own), doubt=0.2, draws=5)
    built_in, ours = case.predictor.best([], case.draw, case.rng)
    assert ours == pytest.approx(built_in, rel=1e-9)


def test_a_wild_census_row_does_not_spoil_other_areas():
    case = Case(("median", "gini"), "ordered_quantile", census=True, households=100, draws=50)
    before = case.predictor.best([], case.draw, case.rng)
    case.realisation.location[0] = 1e9
    after = case.predictor.best([], case.draw, case.rng)
    assert np.isfinite(after).all()
    assert after[:, 1:3] == pytest.approx(before[:, 1:3], rel=0.005)


def planned(indicators, **how):
    """A case whose replicates are planned, and a count of the realisations that each takes."""
    case = Case(indicators, areas=6, **how)
    case.predictor.plan_replicates(case.draw, case.rng)
    calls = []
    case.predictor.best([], lambda rng: calls.append(1) or case.draw(rng), case.rng, quick=True)
    return case, len(calls)


@pytest.mark.parametrize("how", [{}, {"census": True, "households": 1500}], ids=["places", "turns"])
def test_a_few_antithetic_pairs_are_as_precise_as_thirty_draws_and_unbiased(how):
    case, taken = planned(("p10", "median"), doubt=0.2, **how)
    assert taken <= 20
    quick = np.array([case.predictor.best([], case.draw, case.rng, quick=True) for _ in range(30)])
    truth = np.array([case.predictor.realised(case.draw(case.rng), case.rng) for _ in range(200)])
    assert (quick.var(axis=0) / truth.var(axis=0)).mean(axis=1).max() < 1 / 30
    assert_same_mean(quick.mean(axis=0), truth, slack=0.1)


def test_replicates_keep_independent_draws_where_pairs_would_not_help():
    assert planned(("median",), doubt=0.2, households=20)[1] == 30  # households are simulated
    assert planned(("median", "gini"), doubt=0.2)[1] == 30  # an area's effect leaves its Gini alone


def test_planning_replicates_leaves_the_estimate_alone():
    plain, (case, _) = Case(("median",), areas=6, doubt=0.2), planned(("median",), doubt=0.2)
    first, second = (
        it.predictor.best([], it.draw, np.random.default_rng(1)) for it in (plain, case)
    )
    assert (first == second).all()
