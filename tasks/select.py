"""The task that selects covariates, by default with the lasso."""

import logging

from povertymap.dataset.build import Dataset
from povertymap.estimators import engine
from povertymap.releases.planning import RoundPlan
from povertymap.releases.workspace import Workspace
from povertymap.tasks.monitoring.steps import step

log = logging.getLogger(__name__)


@step("select", "select covariates {plan.round}")
def select_covariates(workspace: Workspace, plan: RoundPlan, dataset: Dataset) -> engine.Selection:
    """Transform welfare, and choose among the candidate covariates."""
    log.info("Estimating round %s", plan.round)
    inputs = engine.build_inputs(dataset.survey, dataset.population, workspace.project.model)
    selection = engine.select_covariates(inputs)
    found = selection.model
    log.info(
        "Selected %d of %d covariates (%s)", found.selected, found.candidates, inputs.spec.selection
    )
    return selection
