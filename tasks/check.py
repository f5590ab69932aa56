"""The task that runs the release checks."""

import logging

from povertymap.releases.draft import DraftRelease, baseline_release, run_checks
from povertymap.releases.manifest import CheckRecord
from povertymap.releases.workspace import Workspace
from povertymap.tasks.monitoring.steps import SUMMARISED, step

log = logging.getLogger(__name__)


@step("check", "check {draft.plan.round}")
def check_quality(workspace: Workspace, draft: DraftRelease) -> list[CheckRecord]:
    """Give the outcome of each release check for a draft."""
    before = baseline_release(workspace.releases(draft.plan.round), draft.kind)
    checks = run_checks(workspace.project, draft, before)
    for check in checks:
        level, verdict = (logging.INFO, "passed") if check.passed else (logging.ERROR, "failed")
        log.log(level, "Check %s %s. %s", check.name, verdict, check.detail, extra=SUMMARISED)
    return checks
