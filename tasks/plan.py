"""The task that decides whether there is anything to do."""

import logging

from povertymap.releases.planning import RoundPlan, plan_round
from povertymap.releases.workspace import Workspace
from povertymap.tasks.monitoring.steps import SUMMARISED, step

log = logging.getLogger(__name__)


@step("plan", "plan {round_name}")
def find_changes(workspace: Workspace, round_name: str, *, rebuild: bool) -> RoundPlan:
    """Compare a round's inputs and settings with its current release, and say what is due."""
    plan = plan_round(workspace, round_name, rebuild=rebuild)
    if not plan.due:
        log.info("Nothing has changed for round %s", round_name, extra=SUMMARISED)
    return plan
