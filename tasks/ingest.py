"""The tasks that read the map and the layers."""

from collections.abc import Mapping

from povertymap.geodata.subareas import SubAreas
from povertymap.releases.layers import ingest, subareas_of
from povertymap.releases.planning import LayerPlan, RoundPlan
from povertymap.releases.workspace import Workspace
from povertymap.sql.warehouse import StoredLayer
from povertymap.tasks.monitoring.steps import RunProgress, step


@step("read-boundaries", "read boundaries")
def read_boundaries(workspace: Workspace, plan: RoundPlan) -> SubAreas | None:
    return subareas_of(workspace, plan.imagery)


@step("ingest-layer", "ingest {layer.name}")
def ingest_layer(workspace: Workspace, layer: LayerPlan, subareas: SubAreas) -> StoredLayer:
    """Summarise a layer's files by sub-area, and store those covariates in the warehouse."""
    return ingest(workspace, layer, subareas, RunProgress())


def gather_layers(
    workspace: Workspace,
    layers: Mapping[str, LayerPlan],
    subareas: SubAreas | None,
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
