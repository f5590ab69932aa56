"""Fay-Herriot models whose effects are correlated between neighbours, and between rounds.

The spatial model is Pratesi and Salvati's (2008), and the space-time model that of Marhuenda,
Molina and Morales (2013). Without neighbours the latter is Rao and Yu's (1994).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from povertymap.estimators.area_level.engine.effects import Autoregressive, Effect, Spatial
from povertymap.estimators.area_level.place_design import Cells, by_area
from povertymap.estimators.area_level.sampling_variances import Observed
from povertymap.estimators.covariates.candidates import Column
from povertymap.estimators.data import Neighbours, Series
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.inputs.errors import InputError, Note, examples

Round = tuple[EstimationInputs, Cells]


def proximity(neighbours: Neighbours, ids: Sequence[str]) -> tuple[Spatial, tuple[Note, ...]]:
    """W over the areas `ids`, with each row scaled to add up to 1."""
    position, source = {area: at for at, area in enumerate(ids)}, neighbours.source
    if unknown := sorted({*neighbours.area, *neighbours.neighbour} - position.keys()):
        raise InputError(
            f"{source} names areas that the project does not have: {examples(unknown)}. Ids here "
            f"look like {ids[0]!r}. Correct those, or take out their rows."
        )
    row, column = (
        [position[it] for it in side] for side in (neighbours.area, neighbours.neighbour)
    )
    totals = np.bincount(row, neighbours.weight, len(ids))
    matrix = sparse.csr_array((neighbours.weight / totals[row], (row, column)), (len(ids),) * 2)
    alone = [ids[at] for at in np.flatnonzero(totals == 0).tolist()]
    message = (
        f"{source} gives no neighbours for {len(alone):,} of {len(ids):,} areas "
        f"({examples(alone)}). Their effects are independent of the others'."
    )
    return Spatial(matrix), (Note("neighbours", message),) * bool(alone)


def spatial_cells(inputs: EstimationInputs) -> Cells:
    """Areas with effects u = rho W u + v, a SAR(1) process (Pratesi and Salvati 2008)."""
    cells, neighbours = by_area(inputs), inputs.population.neighbours
    assert neighbours is not None
    precision, notes = proximity(neighbours, inputs.population.geography.areas.ids)
    return replace(cells, effects=(Effect("area", None, precision),), notes=cells.notes + notes)


@dataclass
class _Rounds:
    """The direct estimates of every round. Only the first's count towards its regions."""

    rounds: list[Round]
    cells: list[np.ndarray]  # of each round's areas
    size: int

    def __post_init__(self) -> None:
        own = self.rounds[0][1].sampled
        others = sum(len(cells.seen) for _, cells in self.rounds[1:])
        self.area, self.region = np.pad(own.area, (0, others)), np.pad(own.region, (0, others))
        self.weight = np.pad(own.weight, (0, others))

    def observe(self, i: int, arcsine: bool) -> Observed:
        name, finite, each = self.rounds[0][0].indicators[i].name, np.zeros(self.size), []
        for (inputs, cells), positions in zip(self.rounds, self.cells, strict=True):
            names = [indicator.name for indicator in inputs.indicators]
            if name not in names:
                raise InputError(
                    f"The space-time model needs {name!r} in every round, and round "
                    f"{_series(inputs).name} has only {examples(names)}."
                )
            each.append(cells.sampled.observe(names.index(name), arcsine))
            finite[positions] = each[-1].finite
        return Observed(
            np.concatenate([it.direct for it in each]),
            np.concatenate([it.sampling_variance for it in each]),
            np.concatenate([it.replaced for it in each]),
            np.concatenate([it.smoothed for it in each]),
            finite,
        )


def space_time_cells(inputs: EstimationInputs) -> Cells:
    """A cell for every area that any round has, in every round. The round's own come first."""
    if not inputs.others:
        cells = spatial_cells(inputs) if inputs.population.neighbours else by_area(inputs)
        message = "The space-time model has only one round, so it has no effects of time."
        return replace(cells, notes=(*cells.notes, Note("model", message)))
    rounds = [(each, by_area(each)) for each in (inputs, *inputs.others)]
    listed = [each.population.geography.areas.ids for each, _ in rounds]
    ids = {area: at for at, area in enumerate(dict.fromkeys(it for own in listed for it in own))}
    positions = [k * len(ids) + np.array([ids[it] for it in own]) for k, own in enumerate(listed)]
    cells, size = _stacked(rounds, positions, len(rounds) * len(ids)), len(rounds) * len(ids)
    period, area = np.divmod(np.arange(size), len(ids))

    tables = (each.population.neighbours for each, _ in rounds)
    notes: tuple[Note, ...] = (Note("model", _NO_NEIGHBOURS, "info"),)
    precision = None
    if neighbours := max(filter(None, tables), key=lambda it: len(it.area), default=None):
        precision, notes = proximity(neighbours, list(ids))
    in_time = Effect("period")
    if inputs.spec.time_effects == "ar1":
        times, rank = np.unique([_series(each).time for each, _ in rounds], return_inverse=True)
        in_time = Effect(
            "period", area * len(times) + rank[period], Autoregressive(len(ids), times)
        )
    effects = (Effect("area", area, precision), in_time)
    cells = replace(cells, area=area, effects=effects, notes=cells.notes + notes)
    if not inputs.spec.period_intercepts:
        return cells
    names = [f"round({_series(each).name})" for each in inputs.others]
    return _with_intercepts(cells, names, period[:, None] == np.arange(1, len(rounds)))


def _series(inputs: EstimationInputs) -> Series:
    assert inputs.survey.series is not None
    return inputs.survey.series


_NO_NEIGHBOURS = "There is no map and no table of neighbours, so areas' effects are independent."


def _stacked(rounds: list[Round], positions: list[np.ndarray], size: int) -> Cells:
    """With the candidates that all rounds have. A cell that no round lists is never used."""
    own = rounds[0][1]
    numbers = [{column.name: j for j, column in enumerate(it.columns)} for _, it in rounds]
    columns = tuple(it for it in own.columns if all(it.name in held for held in numbers))
    values = np.zeros((len(own.values), size, len(columns)))
    variances = np.zeros((size, len(columns)))
    for (_, cells), at, held in zip(rounds, positions, numbers, strict=True):
        shared = [held[column.name] for column in columns]
        values[:, at] = (cells.values if cells is own else cells.values[:1])[:, :, shared]
        variances[at] = 0 if cells.variances is None else cells.variances[:, shared]
    lost = [it.name for it in own.columns if it.given and it not in columns]
    message = f"Left out, since not every round has them: {examples(lost)}."
    return replace(
        own,
        columns=columns,
        values=values,
        seen=np.concatenate([at[it.seen] for (_, it), at in zip(rounds, positions, strict=True)]),
        sampled=_Rounds(rounds, positions, size),
        notes=own.notes + (Note("covariates", message),) * bool(lost),
        variances=variances,
    )


def _with_intercepts(cells: Cells, names: list[str], dummies: np.ndarray) -> Cells:
    """One for each other round, so that a national rise or fall is not taken for noise."""
    columns = tuple(Column(name, "area", (), forced=True) for name in names)
    values = np.broadcast_to(dummies, (len(cells.values), *dummies.shape))
    assert cells.variances is not None
    return replace(
        cells,
        columns=cells.columns + columns,
        values=np.concatenate([cells.values, values], axis=2),
        variances=np.hstack([cells.variances, 0 * dummies]),
    )
