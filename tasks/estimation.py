"""The tasks that fit models."""

import logging
from collections.abc import Mapping

from povertymap.estimators.data import Covariates
from povertymap.estimators.engine import estimate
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


@step("estimate", "estimate {plan.round}")
def fit_model(
    workspace: Workspace, plan: RoundPlan, dataset: Dataset, later: Covariates | None
) -> Result:
    log.info("%s round %s", "Estimating" if later is None else "Projecting", plan.round)
    return estimate(
        dataset.survey,
        dataset.population,
        workspace.project.model,
        later=later,
        mapper=workspace.mapper,
        progress=RunProgress(),
    )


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
            result = estimate(dataset.survey, dataset.population, settings, later=later)
        except InputError as error:
            refusal = error
        else:
            return Comparison({"fay_herriot": result})
    message = f"There are no Fay-Herriot estimates to compare with. {refusal}"
    return Comparison({}, (Note("comparison", message, "info"),))
