"""The joint model of households, for indicators that are averages over people."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from povertymap.estimators.benchmarking.scales import Groups
from povertymap.estimators.by_group import group_sums
from povertymap.estimators.change.columns import Columns
from povertymap.estimators.change.joint_model import Design, Draw, Units
from povertymap.estimators.change.panel import Panel
from povertymap.estimators.change.replicates import CHANGE_STREAM, JointReplicates, joint_replicates
from povertymap.estimators.change.scores import ArcsineScores, NormalScores, Scores
from povertymap.estimators.data import UNKNOWN, Floats, Ints, Population, Survey
from povertymap.estimators.distributions.base import Component
from povertymap.estimators.indicators.definitions import Average
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.prediction.rows import Rows

HOUSEHOLD_PERSISTENCE = 0.5  # of a household's own part, unless a panel of households shows it
FEWEST_DEGREES = 20


@dataclass(frozen=True)
class _Round:
    """One survey's scores, summarised by unit. Arrays of n leave out the unplaced."""

    survey: Survey
    scores: Scores
    unit: Ints  # (n,)
    count: Floats  # (U,)
    mean: Floats  # (U,) as if the sampled households were typical of their sub-area
    residual: Floats  # (n,) from the unit's mean
    census_index: Floats  # (S,) what a census's covariates say of each sub-area
    within_variance: float  # the variance of scores within a unit
    household: float  # the part of it that is neither explained nor the cluster's
    cluster: float


def household_replicates(
    rounds: tuple[EstimationInputs, EstimationInputs],
    names: Sequence[str],
    modelled: Floats,
    columns: Columns,
    panel: Panel | None,
    *,
    also_alone: bool,
) -> JointReplicates:
    """`modelled` (2, A) are the rounds' own estimates of the first of `names`."""
    geography = rounds[1].population.geography
    surveys = (
        panel.surveys if panel else _with_distinct_clusters(rounds[0].survey, rounds[1].survey)
    )
    placed = [it.take(np.flatnonzero(it.area != UNKNOWN)) for it in surveys]
    keys = np.hstack([_unit_keys(it, geography.has_subareas) for it in placed])
    (area, subarea, _), unit = np.unique(keys, axis=1, return_inverse=True)
    each = [
        _summarise(survey, rate, own, len(area), inputs.population)
        for survey, rate, own, inputs in zip(
            placed, modelled, np.split(unit.ravel(), [len(placed[0].area)]), rounds, strict=True
        )
    ]
    pairs = _paired(panel, each)
    persistence = _household_persistence(each, pairs)
    counts, means = (
        np.column_stack([getattr(it, key) for it in each]) for key in ("count", "mean")
    )
    known = subarea != UNKNOWN
    if not geography.has_subareas:
        subarea, known = np.argsort(geography.subarea_area)[area], np.ones_like(known)
    total = counts.sum(axis=1)
    targets = columns.design(
        subarea[known],
        ((counts * means).sum(axis=1) / total)[known],
        1 / (0.1 + 1 / total[known]),
        (each[0].census_index + each[1].census_index) / 2,
    )
    units = Units(
        means,
        counts > 0,
        *_sampling_covariance(each, pairs, persistence),
        _rows_of(targets, columns.people, area, np.where(known, subarea, UNKNOWN)),
        subarea if geography.has_subareas else np.full_like(area, UNKNOWN),
        has_effects=True,
    )
    clustered = not (units.target != UNKNOWN).any()

    def indicators_of(draws: list[Draw]) -> dict[str, Floats]:
        return {name: _levels(rounds, each, name, draws, persistence, clustered) for name in names}

    return joint_replicates(rounds[1], units, targets, indicators_of, also_alone=also_alone)


def _with_distinct_clusters(earlier: Survey, later: Survey) -> tuple[Survey, Survey]:
    return earlier, replace(later, cluster=later.cluster + earlier.cluster.max() + 1)


def _unit_keys(survey: Survey, has_subareas: bool) -> Ints:
    """(3, n) A unit is a sub-area or, where that is not known, a cluster."""
    subarea = survey.subarea if has_subareas else np.full_like(survey.area, UNKNOWN)
    return np.array([survey.area, subarea, np.where(subarea == UNKNOWN, survey.cluster, 0)])


def _rows_of(targets: Design, people: Floats, area: Ints, subarea: Ints) -> Design:
    """A unit whose sub-area is not known takes its area's mean columns."""
    areas = Groups(targets.area, people, int(targets.area.max()) + 1)
    level, change = (
        np.where((subarea == UNKNOWN)[:, None], areas.means(it.T).T[area], it[subarea])
        for it in (targets.level, targets.change)
    )
    return replace(targets, level=level, change=change, area=area)


def _summarise(
    survey: Survey, rate: Floats, unit: Ints, units: int, population: Population
) -> _Round:
    scored = ArcsineScores(survey, rate) if survey.binary else NormalScores(survey)
    scores, by_unit = scored.values, Groups(unit, np.ones(len(unit)), units)
    departures, census = _departures(survey, population)
    keys, cluster = np.unique([unit, survey.cluster], axis=1, return_inverse=True)
    by_cluster = Groups(cluster.ravel(), by_unit.people, keys.shape[1])
    degrees = len(unit) - by_cluster.count - len(departures)
    if degrees < FEWEST_DEGREES:  # households stand alone: their unit's effect takes the rest
        by_area = Groups(survey.area, by_unit.people, len(population.geography.areas))
        half = max(float(np.var(scores - by_area.means(scores)[survey.area])) / 2, 0.05)
        summary = (by_unit.total, by_unit.means(scores), 0 * scores, np.zeros(len(census)))
        return _Round(survey, scored, unit, *summary, half, half, 0.0)

    stacked = np.vstack([scores, departures])
    within = stacked - by_cluster.means(stacked)[:, by_cluster.of]
    slopes = np.linalg.lstsq(within[1:].T, within[0], rcond=1e-9)[0]
    household = max(float(((within[0] - slopes @ within[1:]) ** 2).sum() / degrees), 0.01)
    adjusted = scores - slopes @ departures
    mean = by_unit.means(adjusted)
    # The analysis of variance estimate, for clusters that share a sub-area.
    between = by_cluster.total @ (by_cluster.means(adjusted) - mean[keys[0]]) ** 2
    extra = by_cluster.count - np.count_nonzero(by_unit.total)
    size = len(unit) - (by_cluster.total**2 / by_unit.total[keys[0]]).sum()
    variance = max((between - extra * household) / size, 0) if extra >= FEWEST_DEGREES else 0.0
    within_variance = (
        max(within[0] @ within[0] / (len(unit) - by_cluster.count), household) + variance
    )
    summary = (by_unit.total, mean, adjusted - mean[unit], census @ slopes[1:])
    return _Round(survey, scored, unit, *summary, within_variance, household, variance)


def _departures(survey: Survey, population: Population) -> tuple[Floats, Floats]:
    """(1 + q, n) how households differ from a typical person's, and (S, q) the census's means."""
    size = np.log(survey.size) - np.average(
        np.log(survey.size), weights=survey.weight * survey.size
    )
    census, geography = population.census, population.geography
    if census is None or survey.covariates is None or not census.covariates.names:
        return size[None], np.zeros((len(population.people), 0))
    means = census.covariate_means(census.people, len(population.people))
    areas = Groups(geography.subarea_area, population.people, len(geography.areas))
    unknown = (survey.subarea == UNKNOWN)[:, None]
    typical = np.where(unknown, areas.means(means.T).T[survey.area], means[survey.subarea])
    return np.vstack([size, (survey.covariates.values - typical).T]), means


def _paired(panel: Panel | None, each: list[_Round]) -> Ints:
    """(2, m) the households that are in the same unit in both rounds."""
    if panel is None:
        return np.empty((2, 0), np.intp)
    rows = np.array(
        [
            np.where(it.area != UNKNOWN, np.cumsum(it.area != UNKNOWN) - 1, UNKNOWN)[own]
            for it, own in zip(panel.surveys, panel.households, strict=True)
        ]
    )
    return rows[:, (rows != UNKNOWN).all(axis=0) & (each[0].unit[rows[0]] == each[1].unit[rows[1]])]


def _household_persistence(each: list[_Round], pairs: Ints) -> float:
    first, second = (it.residual[rows] for it, rows in zip(each, pairs, strict=True))
    if len(first) < FEWEST_DEGREES or not (first.any() and second.any()):
        return HOUSEHOLD_PERSISTENCE
    return float(np.clip(np.corrcoef(first, second)[0, 1], 0, 0.98))


def _sampling_covariance(
    each: list[_Round], pairs: Ints, persistence: float
) -> tuple[Floats, Floats]:
    """`Units.sampling_covariance` and `Units.shared_clusters`."""
    units, counts = len(each[0].count), [np.maximum(it.count, 1) for it in each]
    clusters = max(it.survey.cluster.max() for it in each) + 1
    keys = [it.unit * clusters + it.survey.cluster for it in each]
    cells, cell = np.unique(np.concatenate(keys), return_inverse=True)
    shares = [
        np.bincount(own, minlength=len(cells)) / count[cells // clusters] * np.sqrt(it.cluster)
        for own, count, it in zip(np.split(cell, [len(keys[0])]), counts, each, strict=True)
    ]
    sampling_covariance = np.zeros((units, 2, 2))
    for t, it in enumerate(each):
        of_clusters = np.bincount(cells // clusters, shares[t] ** 2)
        sampling_covariance[:, t, t] = it.household / counts[t] + of_clusters
    shared = np.bincount(each[0].unit[pairs[0]], minlength=units) / (counts[0] * counts[1])
    covariance = persistence * np.sqrt(each[0].household * each[1].household) * shared
    sampling_covariance[:, 0, 1] = sampling_covariance[:, 1, 0] = covariance
    return sampling_covariance, group_sums(cells // clusters, shares[0] * shares[1])


def _levels(
    rounds: tuple[EstimationInputs, EstimationInputs],
    each: list[_Round],
    name: str,
    draws: list[Draw],
    persistence: float,
    clustered: bool,
) -> Floats:
    """(B, 2, A) one indicator, in areas whose households are finitely many."""
    levels, sd = [], []
    for t, (inputs, own) in enumerate(zip(rounds, each, strict=True)):
        indicator = next(it for it in inputs.indicators if it.name == name)
        assert isinstance(indicator, Average)
        population = replace(inputs.population, census=None)
        rows = Rows.of(population, replace(own.survey, census_row=None))
        parts = [
            Component(
                it.means[t], np.sqrt(own.within_variance + clustered * it.variances.sd[1] ** 2)
            )
            for it in draws
        ]
        expected, finite_sd = own.scores.levels(indicator, rows, parts)
        levels.append(expected)
        sd.append(finite_sd)
    r = 2 / np.pi * np.arcsin(persistence) if indicator.is_rate else persistence
    normal = rounds[1].random(CHANGE_STREAM, 2).standard_normal((len(draws) // 2, 2, len(sd[0])))
    normal = np.linalg.cholesky([[1, r], [r, 1]]) @ normal
    paired = np.stack([normal, -normal], axis=1).reshape(len(draws), 2, -1)
    return np.stack(levels, axis=1) + paired * np.array(sd)
