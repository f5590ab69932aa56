"""The task that estimates the change since the round before."""

import logging
from collections.abc import Mapping
from dataclasses import replace

from povertymap.dataset.build import Dataset
from povertymap.estimators.change.estimate import EstimatedRound
from povertymap.inputs.errors import InputError
from povertymap.releases.planning import RoundPlan
from povertymap.releases.rounds import RoundInTime, compare_rounds, older_steps
from povertymap.releases.workspace import Workspace
from povertymap.tasks.monitoring.steps import step

log = logging.getLogger(__name__)


@step("change", "estimate change {plan.round}")
def estimate_change(
    workspace: Workspace,
    plan: RoundPlan,
    dataset: Dataset,
    estimated: EstimatedRound,
    others: Mapping[str, Dataset | InputError],
) -> RoundInTime:
    """Compare the round with the one before it, and gather the steps of older rounds."""
    found = compare_rounds(workspace.project, plan.round, dataset, estimated, others)
    if found.changes is None:
        return found
    log.info("Estimated the change since round %s", found.changes.since)
    older = older_steps(workspace, plan, found.changes.since)
    return replace(found, changes=replace(found.changes, older=older))
