"""The task that draws the replicates behind the MSE."""

import logging

from povertymap.estimators import engine
from povertymap.estimators.mse.bootstrap import Replicates
from povertymap.releases.planning import RoundPlan
from povertymap.releases.workspace import Workspace
from povertymap.tasks.monitoring.steps import RunProgress, step

log = logging.getLogger(__name__)


@step("bootstrap", "bootstrap {plan.round}")
def bootstrap_mse(workspace: Workspace, plan: RoundPlan, fit: engine.Fit) -> Replicates | None:
    """Draw the parametric bootstrap's replicates from the fitted model. None if it draws none."""
    replicates = engine.bootstrap_mse(fit, workspace.mapper, RunProgress())
    drawn, failed = (len(replicates.truth), replicates.unconverged) if replicates else (0, 0)
    log.info("Drew %d bootstrap replicates, of which %d did not converge", drawn, failed)
    return replicates
