"""The task that publishes a release, or holds it back."""

import logging

from povertymap.releases.draft import DraftRelease
from povertymap.releases.draft_files import write_draft
from povertymap.releases.history.update import update_history
from povertymap.releases.manifest import CheckRecord
from povertymap.releases.stamps import confirm
from povertymap.releases.store import Release
from povertymap.releases.workspace import Workspace
from povertymap.tasks.monitoring import artifacts
from povertymap.tasks.monitoring.steps import SUMMARISED, step

log = logging.getLogger(__name__)


@step("publish", "publish {draft.plan.round}")
def publish_or_hold(
    workspace: Workspace, draft: DraftRelease, checks: list[CheckRecord], *, publish_anyway: bool
) -> Release:
    """Write the draft's files. It becomes current unless a failed check holds it back."""
    releases = workspace.releases(draft.plan.round)
    log.info("Writing the %s of round %s", draft.kind, releases.round)
    with releases.staging() as folder:
        publication = write_draft(workspace, draft, checks, folder, publish_anyway=publish_anyway)
        confirm(draft.plan.stamps)
        may_publish = publish_anyway or all(check.passed for check in checks)
        release = releases.publish(publication.release) if may_publish else releases.hold()
    update_history(workspace.out)
    for warning in release.manifest.warnings:
        log.warning("%s", warning, extra=SUMMARISED)
    log.info(
        "%s %s", "Published" if may_publish else "Held back in", release.folder, extra=SUMMARISED
    )
    try:
        artifacts.announce(release, "published" if may_publish else "held")
        artifacts.attach(release, publication)
    except Exception as error:  # a retry from here would publish a second time
        log.warning("The release is whole, but Prefect was not told all about it: %s", error)
    return release
