"""The task that joins a round's survey, population and covariates, and other rounds."""

import logging
from collections.abc import Mapping

from povertymap.dataset.assemble import assemble
from povertymap.dataset.build import Dataset
from povertymap.dataset.series import in_series
from povertymap.geodata.subareas import SubAreas
from povertymap.inputs.errors import InputError
from povertymap.releases.layers import side_by_side
from povertymap.releases.planning import RoundPlan
from povertymap.releases.workspace import Workspace
from povertymap.sql.warehouse import StoredLayer
from povertymap.tasks.ingest import gather_layers
from povertymap.tasks.monitoring.steps import step

log = logging.getLogger(__name__)


@step("join", "join {plan.round}")
def join_round(
    workspace: Workspace,
    plan: RoundPlan,
    subareas: SubAreas | None,
    layers: Mapping[str, StoredLayer],
) -> Dataset:
    """Link the survey to the population and the layers, and give the estimators' arrays."""
    log.info("Joining the survey of round %s to the population", plan.round)
    return assemble(workspace.project, plan.round, subareas, side_by_side(layers))


def join_other_rounds(
    workspace: Workspace, plan: RoundPlan, subareas: SubAreas | None, own: Dataset
) -> tuple[Dataset, Mapping[str, Dataset | InputError]]:
    """The round and `plan.others`. For the space-time model each holds all the rest."""
    project, others = workspace.project, _joined(workspace, plan, subareas)
    if not project.model.is_over_time:
        return own, others
    datasets = {plan.round: own}
    for name, other in others.items():
        if isinstance(other, InputError):
            raise InputError(f"The space-time model needs round {name} too. {other}")
        datasets[name] = other
    series = in_series(datasets, {name: it.period for name, it in project.rounds.items()})
    return series.pop(plan.round), series


def _joined(
    workspace: Workspace, plan: RoundPlan, subareas: SubAreas | None
) -> dict[str, Dataset | InputError]:
    """Each of `plan.others` from its own files and imagery, or else what is wrong with it."""
    joined: dict[str, Dataset | InputError] = {}
    for name, other in plan.others.items():
        if isinstance(other, InputError):
            joined[name] = other
            continue
        try:
            layers = gather_layers(workspace, other.imagery.layers, subareas, rebuild=False)
            # Not as a task, whose failure would show as this round's.
            joined[name] = assemble(workspace.project, name, subareas, side_by_side(layers))
        except InputError as error:
            joined[name] = error
    return joined
