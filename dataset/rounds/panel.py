"""Finding the clusters and households that the user says are in both rounds."""

from dataclasses import replace

import numpy as np
import polars as pl

from povertymap.dataset.build import Dataset
from povertymap.dataset.rounds.comparability import RoundPair
from povertymap.dataset.survey.design import combined, numbered, shared_by_group
from povertymap.estimators.change.panel import Panel
from povertymap.estimators.data import UNKNOWN, Ints
from povertymap.inputs.errors import Note
from povertymap.inputs.problems import count

MOST_MOVED = 0.25  # of matched ids; more of them in another area suggest unrelated numberings


def link_panel(
    pair: RoundPair, datasets: tuple[Dataset, Dataset]
) -> tuple[Panel | None, list[Note]]:
    """None where the rounds are, or must be taken as, independent samples."""
    kind, (since, name) = pair.sections[1].panel, pair.names
    if kind is None:
        return None, []
    column = "cluster" if kind == "clusters" else "household_id"
    said = f'[rounds.{name}] has panel = "{kind}", but'
    apart = "The rounds were taken as independent samples."
    if any(it.ids is None or column not in it.ids for it in datasets):
        return None, [Note("change", f"{said} round {since} has no `{column}`. {apart}")]
    stacked = _Stacked(datasets)
    own = stacked.cluster if kind == "clusters" else np.arange(len(stacked.later))
    key = stacked.identifying(column, own)
    rows = stacked.pairs(key)
    if not rows.size:
        return None, [Note("change", f"{said} none has an id of round {since}. {apart}")]
    areas = stacked.area[rows][:, (stacked.area[rows] != UNKNOWN).all(axis=0)]
    if (moved := (areas[0] != areas[1]).sum()) > MOST_MOVED * rows.shape[1]:
        found = f"{moved:,} of the {rows.shape[1]:,} that share an id are in another area"
        return None, [Note("change", f"{said} {found} than in round {since}. {apart}")]
    households = rows if kind == "households" else np.empty((2, 0), np.intp)
    message = f"{count(rows.shape[1], kind[:-1])} of round {since} are in this round too."
    return stacked.panel(rows, households), [Note("change", message, "info")]


class _Stacked:
    """The earlier survey's rows, then the later's."""

    def __init__(self, datasets: tuple[Dataset, Dataset]) -> None:
        self._surveys = first, second = datasets[0].survey, datasets[1].survey
        self._ids = [it.ids for it in datasets if it.ids is not None]
        self.later = np.repeat([False, True], [len(first.area), len(second.area)])
        self.area = np.concatenate([first.area, second.area])
        self.cluster = np.concatenate([first.cluster, second.cluster + first.cluster.max() + 1])

    def _numbered(self, column: str) -> Ints:
        parts = (
            it.frame[column].cast(pl.String)
            if column in it
            else pl.Series(column, [None] * len(it), pl.String)
            for it in self._ids
        )
        return numbered(replace(self._ids[0], frame=pl.concat(parts).to_frame()), column)

    def identifying(self, column: str, own: Ints) -> Ints:
        """The ids in `column`, with their places where a round uses one id for several of `own`."""
        ids = self._numbered(column)
        key, known = ids, ids != UNKNOWN
        within = [self._numbered("cluster"), self._numbered("stratum")]
        within += [
            np.concatenate([getattr(it, k) for it in self._surveys]) for k in ("area", "subarea")
        ]
        for place in within if known.any() else ():
            in_round = combined(key[known], self.later[known].astype(np.intp))
            if combined(in_round, own[known]).max() < 1.2 * in_round.max():
                break
            key = combined(key, place)
        return np.where(known, key, UNKNOWN)

    def pairs(self, key: Ints) -> Ints:
        """(2, m) for each key that both rounds have, its first row in each."""
        rows = [np.flatnonzero((self.later == it) & (key != UNKNOWN)) for it in (False, True)]
        _, first, second = np.intersect1d(key[rows[0]], key[rows[1]], return_indices=True)
        return np.array([rows[0][first], rows[1][second]])

    def panel(self, rows: Ints, households: Ints) -> Panel:
        """A later cluster is the earlier one that most of its matched `rows` came from."""
        links, times = np.unique(self.cluster[rows], axis=1, return_counts=True)
        earlier, later = links[:, np.argsort(times, kind="stable")]
        same = np.arange(self.cluster.max() + 1)
        same[later] = earlier
        cluster, stratum = combined(same[self.cluster]), combined(self._numbered("stratum"))
        # A cluster whose stratum was renamed or redrawn is in the later one.
        present = shared_by_group(cluster, np.where(self.later, stratum, UNKNOWN))
        stratum = np.where(present == UNKNOWN, stratum, present)
        first, second = (
            replace(survey, cluster=cluster[self.later == it], stratum=stratum[self.later == it])
            for survey, it in zip(self._surveys, (False, True), strict=True)
        )
        return Panel((first, second), households - np.array([[0], [len(first.area)]]))
