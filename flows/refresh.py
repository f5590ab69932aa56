"""Every round of a project, brought up to date."""

from collections.abc import Sequence

from prefect import flow

from povertymap.flows.parameters import Out, ProjectFile, PublishAnyway, Rebuild, Settings
from povertymap.flows.round import estimate_round
from povertymap.geodata.sources.project import asking_once
from povertymap.inputs.problems import Problems
from povertymap.inputs.project.file import load_project
from povertymap.releases.planning import chosen_rounds
from povertymap.releases.store import Outcome
from povertymap.tasks.fetch import fetch_sources
from povertymap.tasks.monitoring.steps import ReleaseHeld, run_name


@flow(name="povertymap-refresh", flow_run_name=run_name("refresh"), persist_result=False)
@asking_once()
def refresh(
    project: ProjectFile,
    rounds: Sequence[str] = (),
    settings: Settings = (),
    rebuild: Rebuild = False,
    publish_anyway: PublishAnyway = False,
    out: Out = None,
) -> list[Outcome]:
    """Publish a new release of each round whose inputs have changed."""
    outcomes, problems = [], Problems()
    loaded = load_project(project, settings)
    names = chosen_rounds(loaded, rounds)
    if loaded.awaits_sources:
        fetch_sources(loaded, rebuild=rebuild)
    for name in names:
        # A round that is refused or held back does not stand in the way of the next.
        with problems.gather():
            try:
                outcome = estimate_round(
                    project,
                    name,
                    settings=settings,
                    rebuild=rebuild,
                    publish_anyway=publish_anyway,
                    out=out,
                )
            except ReleaseHeld as held:
                outcome = held.outcomes[0]
            outcomes.append(outcome)
    problems.stop_if_any()
    if any(outcome.held for outcome in outcomes):
        raise ReleaseHeld(outcomes)
    return outcomes
