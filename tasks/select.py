"""The task that selects covariates, by default with the lasso."""

import logging

from povertymap.compute.mapper import stop_idle_workers
from povertymap.dataset.build import Dataset
from povertymap.estimators import engine
from povertymap.releases.planning import RoundPlan
from povertymap.releases.workspace import Workspace
from povertymap.tasks.monitoring.steps import step

log = logging.getLogger(__name__)

# From here on the candidates are the peak of a run's memory, and replicates use threads.
MANY_SUBAREAS = 100_000


@step("select", "select covariates {plan.round}")
def select_covariates(workspace: Workspace, plan: RoundPlan, dataset: Dataset) -> engine.Selection:
    """Transform welfare, and choose among the candidate covariates."""
    log.info("Estimating round %s", plan.round)
    if len(dataset.population.people) > MANY_SUBAREAS:
        stop_idle_workers(workspace.mapper)
    inputs = engine.build_inputs(dataset.survey, dataset.population, workspace.project.model)
    selection = engine.select_covariates(inputs)
    found = selection.model
    log.info(
        "Selected %d of %d covariates (%s)", found.selected, found.candidates, inputs.spec.selection
    )
    return selection
