"""The task that carries a round's estimates forward to newer imagery."""

import logging
from collections.abc import Mapping

from povertymap.dataset.build import Dataset
from povertymap.estimators.results import Result
from povertymap.releases.planning import RoundPlan
from povertymap.releases.projection import project_round
from povertymap.releases.rounds import RoundInTime
from povertymap.releases.workspace import Workspace
from povertymap.sql.warehouse import StoredLayer
from povertymap.tasks.monitoring.steps import step

log = logging.getLogger(__name__)


@step("project", "project {plan.round}")
def project_forward(
    workspace: Workspace,
    plan: RoundPlan,
    dataset: Dataset,
    layers: Mapping[str, StoredLayer],
    base: RoundInTime,
) -> Result:
    """Apply the round's model to newer imagery, and give the projected estimates."""
    log.info("Projecting round %s", plan.round)
    change = base.changes.change if base.changes else None
    return project_round(
        workspace.project, plan, dataset, layers, base.estimated, change, base.before_borrowing
    )
