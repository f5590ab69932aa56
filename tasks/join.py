"""The task that joins a round's survey, population and covariates."""

import logging
from collections.abc import Mapping

from povertymap.dataset.assemble import assemble
from povertymap.dataset.build import Dataset
from povertymap.geodata.subareas import SubAreas
from povertymap.releases.layers import side_by_side
from povertymap.releases.planning import RoundPlan
from povertymap.releases.workspace import Workspace
from povertymap.sql.warehouse import StoredLayer
from povertymap.tasks.monitoring.steps import step

log = logging.getLogger(__name__)


@step("join", "join {plan.round}")
def join_round(
    workspace: Workspace,
    plan: RoundPlan,
    subareas: SubAreas | None,
    layers: Mapping[str, StoredLayer],
) -> Dataset:
    log.info("Joining the survey of round %s to the population", plan.round)
    return assemble(workspace.project, plan.round, subareas, side_by_side(layers))
