"""The tasks that fit models."""

import logging
from collections.abc import Mapping

import numpy as np

from povertymap.estimators import engine
from povertymap.estimators.data import Covariates
from povertymap.estimators.mse.bootstrap import Replicates
from povertymap.estimators.results import Result
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.model import ModelSettings
from povertymap.sql.warehouse import StoredLayer
from povertymap.tasks.candidate import Comparison
from povertymap.tasks.covariates import side_by_side
from povertymap.tasks.joins.dataset import Dataset
from povertymap.tasks.monitoring import RunProgress, step
from povertymap.tasks.planning import RoundPlan
from povertymap.tasks.workspace import Workspace

log = logging.getLogger(__name__)


def newer_covariates(
    dataset: Dataset, layers: Mapping[str, StoredLayer], later: Mapping[str, StoredLayer]
) -> Covariates | None:
    """The round's columns with the newer imagery in them, or None if there is none."""
    table = side_by_side({**layers, **later})
    return dataset.covariates_like(table) if later and table is not None else None


@step("select", "select covariates {plan.round}")
def select_covariates(
    workspace: Workspace, plan: RoundPlan, dataset: Dataset, later: Covariates | None
) -> engine.Selection:
    log.info("%s round %s", "Estimating" if later is None else "Projecting", plan.round)
    inputs = engine.build_inputs(dataset.survey, dataset.population, workspace.project.model, later)
    selection = engine.select_covariates(inputs)
    found = selection.model
    log.info(
        "Selected %d of %d covariates (%s)", found.selected, found.candidates, inputs.spec.selection
    )
    return selection


@step("fit", "fit {plan.round}")
def fit_model(plan: RoundPlan, selection: engine.Selection) -> engine.Fit:
    fit = engine.fit_model(selection)
    variances = fit.method.model.variances if fit.method.model else {}
    listed = ", ".join(f"{level} {value:.3g}" for level, value in variances.items())
    log.info("Fitted %s. Variance components: %s", fit.inputs.spec.method, listed or "none")
    return fit


@step("bootstrap", "bootstrap {plan.round}")
def bootstrap_mse(workspace: Workspace, plan: RoundPlan, fit: engine.Fit) -> Replicates | None:
    replicates = engine.bootstrap_mse(fit, workspace.mapper, RunProgress())
    drawn, failed = (len(replicates.truth), replicates.unconverged) if replicates else (0, 0)
    log.info("Drew %d bootstrap replicates, of which %d did not converge", drawn, failed)
    return replicates


@step("benchmark", "benchmark {plan.round}")
def benchmark_estimates(plan: RoundPlan, fit: engine.Fit, replicates: Replicates | None) -> Result:
    result = engine.benchmark_estimates(fit, replicates)
    name, first = next(iter(result.indicators.items()))
    areas = first.levels["area"]
    moved = np.nan_to_num(np.abs(areas.estimate - areas.unbenchmarked)).mean()
    log.info("Benchmarking moved the areas' %s by %.3g on average", name, moved)
    return result


@step("compare", "Fay-Herriot {plan.round}")
def fit_comparison(
    workspace: Workspace, plan: RoundPlan, dataset: Dataset, later: Covariates | None
) -> Comparison:
    """Fay-Herriot estimates of as many of the indicators as it takes. A refusal is only a note."""
    own = workspace.project.model
    if own.method == "fay_herriot":
        return Comparison({})
    refusal = None
    for count in range(len(own.indicators), 0, -1):
        settings = ModelSettings(
            method="fay_herriot",
            indicators=own.indicators[:count],
            exclude=own.exclude,
            benchmark="none" if own.benchmark == "none" else None,
            bootstrap=0,  # its errors are analytic
            seed=own.seed,
        )
        try:
            result = engine.estimate(dataset.survey, dataset.population, settings, later=later)
        except InputError as error:
            refusal = error
        else:
            return Comparison({"fay_herriot": result})
    message = f"There are no Fay-Herriot estimates to compare with. {refusal}"
    return Comparison({}, (Note("comparison", message, "info"),))
