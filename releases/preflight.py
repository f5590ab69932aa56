"""Finding bad input before any round is published, and without waiting for Prefect."""

import logging
from collections.abc import Sequence

from povertymap.dataset.project_check import Findings, check_round
from povertymap.inputs.work import Heartbeat
from povertymap.releases.layers import subareas_of
from povertymap.releases.planning import RoundPlan
from povertymap.releases.workspace import Workspace

log = logging.getLogger(__name__)

# The flow reads the tables again, which for a national census is too long to spend twice.
MOST_BYTES_READ_TWICE = 50 * 2**20


def preflight(workspace: Workspace, plans: Sequence[RoundPlan]) -> None:
    """Inspect what is new since each round's current release, and tell every problem at once."""
    project, findings = workspace.project, Findings()
    problems, census = findings.problems, project.census
    census_bytes = census.path.stat().st_size if census and census.path.is_file() else 0
    for plan in (plan for plan in plans if plan.due):
        subareas = subareas_of(workspace, plan.imagery)
        heartbeat, layers = Heartbeat(), plan.imagery.layers
        for done, (name, layer) in enumerate(layers.items()):
            heartbeat("Layers checked", done, len(layers))
            if subareas is not None and not workspace.warehouse.has_layer(layer.fingerprint):
                from povertymap.geodata.layers.compute import inspect_layer

                with problems.gather():
                    inspect_layer(
                        name, project.layers[name], subareas, project.round(plan.round).period
                    )
        if _tables_are_new(workspace, plan) and census_bytes < MOST_BYTES_READ_TWICE:
            log.info("Checking the tables of round %s", plan.round)
            with problems.gather():
                check_round(project, plan.round, subareas, findings)
    problems.stop_if_any()


def _tables_are_new(workspace: Workspace, plan: RoundPlan) -> bool:
    current = workspace.releases(plan.round).current()
    return (
        current is None
        or current.manifest.fingerprints.settings != plan.fingerprints["estimate"].settings
        or not set(plan.tables) <= set(current.manifest.inputs)
    )
