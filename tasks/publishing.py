"""The tasks that check a candidate and publish it, or hold it back."""

import logging

from povertymap.tasks import artifacts
from povertymap.tasks.candidate import Candidate, reference, run_checks
from povertymap.tasks.candidate_files import write_candidate
from povertymap.tasks.manifest import CheckRecord
from povertymap.tasks.monitoring import SUMMARISED, step
from povertymap.tasks.releases import Release
from povertymap.tasks.stamps import confirm
from povertymap.tasks.workspace import Workspace

log = logging.getLogger(__name__)


@step("check", "check {candidate.plan.round}")
def check_quality(workspace: Workspace, candidate: Candidate) -> list[CheckRecord]:
    before = reference(workspace.releases(candidate.plan.round), candidate.kind)
    checks = run_checks(workspace.project, candidate, before)
    for check in checks:
        level, verdict = (logging.INFO, "passed") if check.passed else (logging.ERROR, "failed")
        log.log(level, "Check %s %s. %s", check.name, verdict, check.detail, extra=SUMMARISED)
    return checks


@step("publish", "publish {candidate.plan.round}")
def publish_or_hold(
    workspace: Workspace, candidate: Candidate, checks: list[CheckRecord], *, publish_anyway: bool
) -> Release:
    releases = workspace.releases(candidate.plan.round)
    log.info("Writing the %s of round %s", candidate.kind, releases.round)
    with releases.staging() as folder:
        publication = write_candidate(
            workspace, candidate, checks, folder, publish_anyway=publish_anyway
        )
        confirm(candidate.plan.stamps)
        may_publish = publish_anyway or all(check.passed for check in checks)
        release = releases.publish(publication.release) if may_publish else releases.hold()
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
