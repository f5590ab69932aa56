"""The task that selects covariates, by default with the lasso."""

import logging
from collections.abc import Mapping

from povertymap.dataset.build import Dataset
from povertymap.estimators import engine
from povertymap.estimators.data import Covariates
from povertymap.releases.layers import side_by_side
from povertymap.releases.planning import RoundPlan
from povertymap.releases.workspace import Workspace
from povertymap.sql.warehouse import StoredLayer
from povertymap.tasks.monitoring.steps import step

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
