"""One refresh, now, in this process."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from povertymap.deployments.server import prefect_session, running_server
from povertymap.geodata.sources.project import asking_once, with_sources
from povertymap.inputs.problems import Problems
from povertymap.inputs.project.file import Project, load_project
from povertymap.inputs.work import Progress
from povertymap.releases.planning import RoundPlan, chosen_rounds, plan_round
from povertymap.releases.store import Outcome, Releases
from povertymap.releases.workspace import open_workspace, output_folder


@asking_once()
def run_once(
    path: Path,
    out: Path | None,
    overrides: tuple[str, ...],
    rounds: Sequence[str],
    progress: Progress,
    *,
    rebuild: bool,
    publish_anyway: bool,
) -> Sequence[Outcome]:
    """Prefect takes seconds to start, so whatever can be settled without it is settled first."""
    project = load_project(path, overrides)
    names, folder = chosen_rounds(project, rounds), output_folder(project, out)
    project = with_sources(project, progress, asking="now" if rebuild else "when_due")
    plans: list[RoundPlan] = []
    with suppress(ConnectionError, TimeoutError):  # the flow's own plan will try again
        plans = _plan(project, folder, names, rebuild)
    if plans and not any(plan.due for plan in plans) and not running_server(folder):
        return [Releases(folder, name).outcome() for name in names]

    with prefect_session(folder, meanwhile=lambda: _inspect(project, folder, plans)):
        from povertymap.flows.refresh import refresh
        from povertymap.tasks.monitoring.steps import ReleaseHeld, listening

        try:
            with listening(progress):
                return refresh(project.path, names, overrides, rebuild, publish_anyway, folder)
        except ReleaseHeld as held:
            return held.outcomes


def _plan(project: Project, out: Path, names: Sequence[str], rebuild: bool) -> list[RoundPlan]:
    plans, problems = [], Problems()
    with open_workspace(project, out) as workspace:
        for name in names:
            with problems.gather():
                plans.append(plan_round(workspace, name, rebuild=rebuild))
    problems.stop_if_any()
    return plans


def _inspect(project: Project, out: Path, plans: Sequence[RoundPlan]) -> None:
    if any(plan.due for plan in plans):
        from povertymap.releases.preflight import preflight

        with open_workspace(project, out) as workspace, suppress(ConnectionError, TimeoutError):
            preflight(workspace, plans)
