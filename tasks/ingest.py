"""The tasks that go from a project's files to one round's arrays."""

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING

from povertymap.sql.warehouse import StoredLayer
from povertymap.tasks import covariates
from povertymap.tasks.joins.assemble import assemble
from povertymap.tasks.joins.dataset import Dataset
from povertymap.tasks.monitoring import RunProgress, step
from povertymap.tasks.planning import LayerPlan, RoundPlan
from povertymap.tasks.workspace import Workspace

if TYPE_CHECKING:
    from povertymap.geodata.subareas import SubAreas

log = logging.getLogger(__name__)


@step("read-boundaries", "read boundaries")
def read_boundaries(workspace: Workspace, plan: RoundPlan) -> "SubAreas | None":
    return covariates.subareas_of(workspace, plan.imagery)


@step("ingest-layer", "ingest {layer.name}")
def ingest_layer(workspace: Workspace, layer: LayerPlan, subareas: "SubAreas") -> StoredLayer:
    return covariates.ingest(workspace, layer, subareas, RunProgress())


def gather_layers(
    workspace: Workspace,
    layers: Mapping[str, LayerPlan],
    subareas: "SubAreas | None",
    *,
    rebuild: bool,
) -> dict[str, StoredLayer]:
    """Only a layer that the warehouse lacks gets a task, so the UI shows what was really read."""
    warehouse, gathered, progress = workspace.warehouse, {}, RunProgress()
    due = [it for it in layers.values() if rebuild or not warehouse.has_layer(it.fingerprint)]
    for done, layer in enumerate(due):
        assert subareas is not None  # a project with layers has boundaries
        progress("Ingesting layers", done, len(due))
        gathered[layer.name] = ingest_layer(workspace, layer, subareas)
    progress("Ingesting layers", len(due), len(due))
    return {k: gathered.get(k) or warehouse.layer(it.fingerprint) for k, it in layers.items()}


@step("join", "join {plan.round}")
def join_round(
    workspace: Workspace,
    plan: RoundPlan,
    subareas: "SubAreas | None",
    layers: Mapping[str, StoredLayer],
) -> Dataset:
    log.info("Joining the survey of round %s to the population", plan.round)
    return assemble(workspace.project, plan.round, subareas, covariates.side_by_side(layers))
