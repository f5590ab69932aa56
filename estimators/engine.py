"""The one path from a survey and a population to estimates, whatever the method.

`estimate` takes its four steps at once. The Prefect flow takes the same four as tasks.
"""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from povertymap.estimators.benchmarking.adjustment import Benchmark
from povertymap.estimators.checks.benchmarks import missed_targets
from povertymap.estimators.checks.input_checks import check_inputs
from povertymap.estimators.data import Covariates, Population, Survey
from povertymap.estimators.direct.estimates import direct_estimates
from povertymap.estimators.direct.table import sample_sizes
from povertymap.estimators.groupings.groups import Published, group_estimates
from povertymap.estimators.groupings.subareas import with_subarea_errors
from povertymap.estimators.indicators.definitions import build_indicators
from povertymap.estimators.method_interface import EstimationInputs, FittedMethod, SelectedModel
from povertymap.estimators.methods import METHODS
from povertymap.estimators.mse.bootstrap import Replicates, run_replicates
from povertymap.estimators.mse.estimate import (
    Draws,
    blend_beside,
    blend_rmse_ratios,
    published_errors,
)
from povertymap.estimators.mse.subarea_sums import SubareaSummary
from povertymap.estimators.places import PlaceAxis
from povertymap.estimators.results import Estimates, IndicatorEstimates, Result
from povertymap.estimators.settings.resolve import resolve
from povertymap.estimators.targeting.draws import true_value_draws
from povertymap.inputs.errors import Note
from povertymap.inputs.project.model import ModelSettings
from povertymap.inputs.work import Mapper, Progress, serial_map, silent


@dataclass(frozen=True)
class Selection:
    inputs: EstimationInputs
    model: SelectedModel
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class Fit:
    inputs: EstimationInputs
    method: FittedMethod
    benchmark: Benchmark
    notes: tuple[Note, ...]


def build_inputs(
    survey: Survey, population: Population, settings: ModelSettings, later: Covariates | None = None
) -> EstimationInputs:
    """Resolve the settings, and make the direct estimates that every method needs."""
    survey = _in_canonical_order(survey)
    spec, axis = resolve(settings, survey, population), PlaceAxis.of(population)
    indicators = build_indicators(spec.indicators, survey, axis.areas)
    direct = direct_estimates(survey, indicators, axis)
    rounds = survey.series.others if survey.series and spec.time_effects else ()
    others = tuple(build_inputs(*each, settings) for each in rounds)
    return EstimationInputs(survey, population, later, spec, indicators, axis, direct, others)


def review(survey: Survey, population: Population, settings: ModelSettings) -> list[Note]:
    """Raise or note what `estimate` would before it fits anything."""
    return check_inputs(build_inputs(survey, population, settings))


def estimate(
    survey: Survey,
    population: Population,
    settings: ModelSettings,
    *,
    later: Covariates | None = None,
    mapper: Mapper = serial_map,
    progress: Progress = silent,
) -> Result:
    """Estimate every indicator for every area and region, and the nation.

    With `later`, the model and the benchmark's shifts are applied to those covariates instead.
    """
    selection = select_covariates(build_inputs(survey, population, settings, later))
    fit = fit_model(selection)
    return benchmark_estimates(fit, bootstrap_mse(fit, mapper, progress))


def select_covariates(inputs: EstimationInputs) -> Selection:
    """Check the inputs, transform welfare and run the lasso."""
    notes = check_inputs(inputs)
    # The matrices are small: one thread is fastest, and gives the same digits on any machine size.
    with threadpool_limits(1):
        return Selection(inputs, METHODS[inputs.spec.method](inputs), tuple(notes))


def fit_model(selection: Selection) -> Fit:
    """Estimate the variances and coefficients, and predict every place."""
    inputs = selection.inputs
    with threadpool_limits(1):
        fitted = selection.model.fit()
    benchmark = Benchmark.of(inputs, fitted)
    return Fit(inputs, fitted, benchmark, (*selection.notes, *fitted.notes))


def bootstrap_mse(
    fit: Fit, mapper: Mapper = serial_map, progress: Progress = silent
) -> Replicates | None:
    """The parametric bootstrap's replicates; None where there are to be none."""
    spec = fit.inputs.spec
    if not (spec.bootstrap and fit.method.replicates):
        return None
    summary = SubareaSummary.of(fit.inputs) if fit.inputs.population.replicates_subareas else None
    return run_replicates(fit.method, spec.bootstrap, spec.seed, mapper, progress, summary)


def benchmark_estimates(fit: Fit, replicates: Replicates | None) -> Result:
    """Make the areas agree with their targets, and give each estimate its RMSE and interval."""
    inputs, fitted, benchmark = fit.inputs, fit.method, fit.benchmark
    spec, axis, direct = inputs.spec, inputs.axis, inputs.direct
    with threadpool_limits(1):
        before = benchmark.unbenchmarked(fitted.estimate[-1])
        cells = benchmark.final_cells()
        final, subareas = benchmark.places(before, cells), benchmark.spread(cells)
        draws = Draws.of(replicates, fitted, benchmark, final) if replicates else None
        errors = published_errors(fitted, benchmark, draws, final)
        blend = blend_beside(fitted, benchmark)
        blended = Draws.of(replicates, fitted, blend, final) if replicates and blend else None
        ratios = blend_rmse_ratios(benchmark, draws, blended)
        if blend and blended:
            # An exact match copies a figure's noise into its areas, and so into their order.
            joint = true_value_draws(inputs, blend.places(before, blend.final_cells()), blended)
        elif draws:
            joint = true_value_draws(inputs, final, draws, errors.rmse, posterior=fitted.posterior)
        else:
            joint = None

    modelled = (final, errors.rmse, errors.lower, errors.upper, before)
    columns = np.array([*modelled, direct.estimate, direct.se, direct.se_horvitz_thompson])
    indicators = {
        indicator.name: IndicatorEstimates(
            indicator.is_rate,
            {level: Estimates(*columns[:, i, rows]) for level, rows in axis.levels.items()},
            None if subareas is None or np.isnan(subareas[i]).all() else subareas[i],
            benchmark.official(i, before, cells),
            ratios[i],
            None if joint is None else joint[i],
        )
        for i, indicator in enumerate(inputs.indicators)
    }
    indicators, weak = with_subarea_errors(inputs, replicates, indicators)
    published = Published(benchmark, before, final, errors, subareas, replicates, draws)
    groups, gaps = group_estimates(published)
    notes = (*fit.notes, *missed_targets(inputs, benchmark.targets, cells), *weak, *gaps)
    return Result(
        indicators=indicators,
        sizes={
            level: sample_sizes(
                inputs.survey, axis.people[rows], direct.households[rows], direct.clusters[rows]
            )
            for level, rows in axis.levels.items()
        },
        model=fitted.model,
        settings=spec.as_json(),
        notes=(*notes, *_convergence_notes(inputs, fitted, replicates)),
        projected=inputs.later is not None,
        groups=groups,
    )


def _in_canonical_order(survey: Survey) -> Survey:
    """Random draws fall on households by position, so the order must not be the file's."""
    table = survey.covariates
    keys = [survey.area, survey.subarea, survey.cluster, survey.region, survey.welfare]
    keys += [survey.weight, survey.size, *(table.values.T if table else ())]
    keys += [] if survey.census_row is None else [survey.census_row]
    return survey.take(np.lexsort(keys[::-1]))


def _convergence_notes(
    inputs: EstimationInputs, fitted: FittedMethod, replicates: Replicates | None
) -> list[Note]:
    spec, notes = inputs.spec, []
    name = f'The fit of method "{spec.method}" with {spec.errors} errors'
    if fitted.model and not fitted.model.converged:
        advice = "Try fewer covariates, another transform, or a simpler model."
        notes.append(Note("convergence", f"{name} did not converge. {advice}"))
    if replicates and replicates.unconverged:
        share = f"{replicates.unconverged} of {spec.bootstrap} replicates"
        notes.append(Note("convergence", f"{name} did not converge in {share}; they are kept."))
    return notes
