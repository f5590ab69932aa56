"""Layers into the warehouse and out again as one table. Nothing here needs Prefect."""

import logging
from collections import Counter
from collections.abc import Mapping

import polars as pl

from povertymap.geodata.subareas import SubAreas
from povertymap.inputs.errors import InputError, examples
from povertymap.inputs.work import Progress, silent, with_progress
from povertymap.releases.planning import ImageryPlan, LayerPlan, plan_imagery
from povertymap.releases.stamps import confirm
from povertymap.releases.workspace import Workspace
from povertymap.sql.warehouse import StoredLayer

log = logging.getLogger(__name__)

_last_read: dict[str, SubAreas] = {}  # by fingerprint; every round of a run has the same map


def subareas_of(workspace: Workspace, plan: ImageryPlan) -> SubAreas | None:
    """The project's sub-areas, or None without boundaries. The last map read is reused."""
    project = workspace.project
    if project.boundaries is None:
        return None
    if plan.geography not in _last_read:
        from povertymap.dataset.places.table_subareas import project_subareas

        log.info("Reading the boundaries")
        subareas = project_subareas(project, workspace.cache, workspace.mapper)
        _last_read.clear()
        _last_read[plan.geography] = subareas
    return _last_read[plan.geography]


def ingest(
    workspace: Workspace, plan: LayerPlan, subareas: SubAreas, progress: Progress = silent
) -> StoredLayer:
    """Compute a layer's covariates, and store them in the warehouse under its fingerprint."""
    from povertymap.geodata.layers.compute import compute_layer

    step = f"Ingesting layer {plan.name}" + (f" for {plan.period}" if plan.period else "")
    log.info("%s", step)
    values = compute_layer(
        plan.name,
        workspace.project.layers[plan.name],
        plan.files,
        subareas,
        cache=workspace.cache,
        mapper=with_progress(workspace.mapper, step, progress),
    )
    confirm(plan.stamps)
    layer = StoredLayer(values.frame, values.coverage, values.notes, values.unitless)
    workspace.warehouse.store_layer(plan.fingerprint, plan.name, plan.period, layer)
    return workspace.warehouse.layer(plan.fingerprint)


def stored_layers(
    workspace: Workspace, plan: ImageryPlan, progress: Progress = silent
) -> dict[str, StoredLayer]:
    """The plan's layers, after ingesting those that the warehouse lacks."""
    warehouse = workspace.warehouse
    for layer in plan.layers.values():
        if not warehouse.has_layer(layer.fingerprint):
            subareas = subareas_of(workspace, plan)
            assert subareas is not None  # a project with layers has boundaries
            ingest(workspace, layer, subareas, progress)
    return {name: warehouse.layer(layer.fingerprint) for name, layer in plan.layers.items()}


def side_by_side(layers: Mapping[str, StoredLayer]) -> pl.DataFrame | None:
    """`subarea`, then every layer's columns. None without layers."""
    frames = [layer.frame for layer in layers.values()]
    names = Counter(name for frame in frames for name in frame.columns[1:])
    if shared := [name for name, times in names.items() if times > 1]:
        owners = [name for name, it in layers.items() if set(shared) & set(it.frame.columns)]
        raise InputError(
            f"The layers {examples(owners)} would both give the column {examples(shared)}. "
            "Rename one of them."
        )
    if not frames:
        return None
    return frames[0].hstack([it for frame in frames[1:] for it in frame.get_columns()[1:]])


def round_covariates(
    workspace: Workspace, round_name: str, progress: Progress = silent
) -> tuple[SubAreas | None, pl.DataFrame | None]:
    """The sub-areas, and their covariates for the round's period."""
    plan = plan_imagery(workspace, workspace.project.round(round_name).period)
    return subareas_of(workspace, plan), side_by_side(stored_layers(workspace, plan, progress))
