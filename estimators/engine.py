"""The one path from a survey and a population to estimates, whatever the method."""

import numpy as np
from threadpoolctl import threadpool_limits

from povertymap.estimators import uncertainty
from povertymap.estimators.benchmark import TINY, Benchmark
from povertymap.estimators.bootstrap import Replicates, run_replicates
from povertymap.estimators.data import Covariates, Floats, Population, Survey
from povertymap.estimators.direct import direct_estimates
from povertymap.estimators.indicators import build_indicators
from povertymap.estimators.methods import METHODS
from povertymap.estimators.places import PlaceAxis
from povertymap.estimators.problem import Fitted, Problem
from povertymap.estimators.resolve import resolve
from povertymap.estimators.results import Estimates, IndicatorEstimates, Result, SampleSizes
from povertymap.estimators.scrutiny import scrutinise
from povertymap.estimators.uncertainty import Errors
from povertymap.inputs.errors import Note
from povertymap.inputs.model import ModelSettings
from povertymap.inputs.work import Mapper, Progress, in_turn, silent


def pose(
    survey: Survey, population: Population, settings: ModelSettings, later: Covariates | None = None
) -> Problem:
    survey = _in_canonical_order(survey)
    plan, axis = resolve(settings, survey, population.geography), PlaceAxis.of(population)
    indicators = build_indicators(plan.indicators, survey, axis.areas)
    direct = direct_estimates(survey, indicators, axis)
    return Problem(survey, population, later, plan, indicators, axis, direct)


def review(survey: Survey, population: Population, settings: ModelSettings) -> list[Note]:
    """Raise or note what `estimate` would before it fits anything."""
    return scrutinise(pose(survey, population, settings))


def estimate(
    survey: Survey,
    population: Population,
    settings: ModelSettings,
    *,
    later: Covariates | None = None,
    mapper: Mapper = in_turn,
    progress: Progress = silent,
) -> Result:
    """Estimate every indicator for every area and region, and the nation.

    With `later`, the model and the benchmark's shifts are applied to those covariates instead.
    """
    problem = pose(survey, population, settings, later)
    plan, axis, direct = problem.plan, problem.axis, problem.direct
    notes = scrutinise(problem)
    # The matrices are small: one thread is fastest, and gives the same digits on any machine size.
    with threadpool_limits(1):
        fitted = METHODS[plan.method](problem)

    regional = direct.estimate[:, axis.levels["region"]]
    positive = (fitted.estimate > 0).all(axis=(0, 2)) & (survey.welfare.min() >= 0)
    benchmark = Benchmark.choose(plan.benchmark, problem.indicators, axis, positive)
    final = benchmark.apply(fitted.estimate[-1], benchmark.shifts(fitted.estimate[0], regional))

    inside = plan.benchmark != "none" and plan.benchmark_mse == "bootstrap"
    replicates = None
    if plan.bootstrap and fitted.replicates:
        repeated = benchmark if inside else None
        replicates = run_replicates(fitted, repeated, plan.bootstrap, plan.seed, mapper, progress)

    indicators = {}
    for i, indicator in enumerate(problem.indicators):
        errors = _errors(problem, fitted, replicates, i, final[i], inside)
        columns = (final[i], errors.rmse, errors.lower, errors.upper, fitted.estimate[-1, i])
        sampled = (direct.estimate[i], direct.se[i], direct.se_horvitz_thompson[i])
        levels = {
            level: Estimates(*(column[rows] for column in (*columns, *sampled)))
            for level, rows in axis.levels.items()
        }
        subareas = _subareas(problem, fitted, benchmark, i, final[i, : axis.areas])
        indicators[indicator.name] = IndicatorEstimates(indicator.is_rate, levels, subareas)
    return Result(
        indicators=indicators,
        sizes={
            level: SampleSizes(axis.people[rows], direct.households[rows], direct.clusters[rows])
            for level, rows in axis.levels.items()
        },
        model=fitted.model,
        settings=plan.as_json(),
        notes=(*notes, *fitted.notes, *_convergence_notes(problem, fitted, replicates)),
        projected=later is not None,
    )


def _in_canonical_order(survey: Survey) -> Survey:
    """Random draws fall on households by position, so the order must not be the file's."""
    table = survey.covariates
    keys = [survey.area, survey.subarea, survey.cluster, survey.region, survey.welfare]
    keys += [survey.weight, survey.size, *(table.values.T if table else ())]
    keys += [] if survey.census_row is None else [survey.census_row]
    return survey.take(np.lexsort(keys[::-1]))


def _errors(
    problem: Problem,
    fitted: Fitted,
    replicates: Replicates | None,
    i: int,
    final: Floats,
    inside: bool,
) -> Errors:
    """One indicator's errors; `inside` says that the replicates were benchmarked."""
    plan, is_rate = problem.plan, problem.indicators[i].is_rate
    before = final if inside and replicates else fitted.estimate[-1, i]
    found = Errors(*np.full((3, len(final)), np.nan))
    if replicates:
        drawn, truth = replicates.estimate[:, i], replicates.truth[:, i]
        ruler = uncertainty.choose_ruler(is_rate, before, drawn, truth)
        if fitted.posterior:
            found = uncertainty.from_posterior(before, truth, ruler, moved=inside)
        else:
            found = uncertainty.from_bootstrap(before, drawn, truth, ruler)
    if fitted.stated_errors and not (inside and replicates):
        found = uncertainty.stated_else(fitted.stated_errors, i, found)

    scaled = plan.benchmark_mse == "scaled"
    factor = _ratios(before, final, found.rmse, is_rate) if scaled else np.ones_like(final)
    found = uncertainty.carried(found, before, final, factor)
    if plan.intervals == "symmetric":
        return uncertainty.symmetric(final, found.rmse)
    return Errors(found.rmse, *np.clip([found.lower, found.upper], 0, 1)) if is_rate else found


def _ratios(before: Floats, after: Floats, rmse: Floats, is_rate: bool) -> Floats:
    """What benchmarking multiplied each estimate by, as far as its error can follow."""
    if not is_rate:
        return np.ones_like(after) if (before <= 0).any() else after / before
    ratios = np.maximum(after, TINY) / np.maximum(before, TINY)  # it first lifts a rate to TINY
    farthest = np.maximum(after, 1 - after)  # that any true rate can be
    return np.fmin(ratios, farthest / np.maximum(rmse, TINY))


def _subareas(
    problem: Problem, fitted: Fitted, benchmark: Benchmark, i: int, areas: Floats
) -> Floats | None:
    if fitted.subareas is None or np.isnan(fitted.subareas[i]).all():
        return None
    values, population = fitted.subareas[i], problem.population
    area = population.geography.subarea_area
    missing = np.isnan(values)
    moved = benchmark.spread(
        i, np.where(missing, areas[area], values), population.people, area, areas
    )
    return np.where(missing, np.nan, moved)


def _convergence_notes(
    problem: Problem, fitted: Fitted, replicates: Replicates | None
) -> list[Note]:
    plan, notes = problem.plan, []
    name = f'The fit of method "{plan.method}" with {plan.errors} errors'
    if fitted.model and not fitted.model.converged:
        advice = "Try fewer covariates, another transform, or a simpler model."
        notes.append(Note("convergence", f"{name} did not converge. {advice}"))
    if replicates and replicates.unconverged:
        share = f"{replicates.unconverged} of {plan.bootstrap} replicates"
        notes.append(Note("convergence", f"{name} did not converge in {share}; they are kept."))
    return notes
