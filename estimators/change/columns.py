"""The columns of the joint model: what may explain a place's level, and its change."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtri
from sklearn.linear_model import RidgeCV

from povertymap.estimators.benchmarking.scales import Groups
from povertymap.estimators.change.joint_model import FIXED, Design
from povertymap.estimators.data import Flags, Floats, Ints
from povertymap.estimators.method_interface import EstimationInputs

COMPONENTS = 10  # of the covariates, and as many of their changes
IMAGERY_WEIGHT = 2  # which column of change is the change in the index


@dataclass(frozen=True)
class Columns:
    """Standardised covariates of K places, in both rounds."""

    values: Floats  # (2, K, k)
    moves: Flags  # (k,) those that a projection would let change
    area: Ints  # (K,)
    region: Ints  # (K,)
    people: Floats  # (K,)

    @classmethod
    def of_subareas(
        cls, earlier: EstimationInputs, later: EstimationInputs, held: Collection[str]
    ) -> "Columns":
        """Each covariate that both rounds have, its normal scores if skewed, and area means."""
        population, geography = later.population, later.population.geography
        first, second = earlier.population.covariates, population.covariates
        columns, moves = [], []
        for at, (name, source) in enumerate(zip(second.names, second.sources, strict=True)):
            if {name, source} & set(later.spec.exclude) or name not in first.names:
                continue
            pair = np.array([first.values[:, first.names.index(name)], second.values[:, at]], float)
            forms = _forms(pair)
            columns += forms
            moves += [source not in held] * len(forms)
        if geography.km2 is not None:
            density = np.log1p(population.people / np.maximum(geography.km2, 1e-6))
            forms = _forms(np.array([density, density]))
            columns += forms
            moves += [False] * len(forms)
        values = np.array(columns).reshape(-1, 2, len(population.people))
        if geography.has_subareas and columns:
            areas = Groups(geography.subarea_area, population.people, len(geography.areas))
            values, moves = np.vstack([values, areas.means(values)[..., areas.of]]), moves * 2
        places = (geography.subarea_area, geography.subarea_region, population.people)
        return cls(np.moveaxis(values, 0, -1), np.array(moves, bool), *places)

    def by_area(self) -> "Columns":
        areas = Groups(self.area, self.people, int(self.area.max()) + 1)
        region = np.zeros(areas.count, np.intp)
        region[self.area] = self.region
        values = np.zeros((2, areas.count, len(self.moves)))
        if len(self.moves):
            values = np.swapaxes(areas.means(np.swapaxes(self.values, 1, 2)), 1, 2)
        return Columns(values, self.moves, np.arange(areas.count), region, areas.total)

    def design(self, place: Ints, level: Floats, precision: Floats, known: Floats) -> Design:
        """A row for each of the K places, from the mean `level` of units in some `place`.

        A ridge regression of levels gives an index of welfare. Change may follow the index, the
        index's own change, the region, and the principal components of covariates and of their
        changes. `known` (K,) is a further index, such as that of a census's households.
        """
        mean, moved = self.values.mean(axis=0), self.values[1] - self.values[0]
        slopes = np.zeros(len(self.moves))
        if len(slopes) and len(place) > 5:
            ridge = RidgeCV(alphas=np.geomspace(1, 1e5, 21))
            slopes = ridge.fit(
                mean[place], level - known[place], precision / precision.mean()
            ).coef_
        regions = np.eye(int(self.region.max()) + 1)[self.region]
        ones, index, other = np.ones(len(known)), self._centred(mean @ slopes), self._centred(known)
        tracked = self._centred(moved @ (slopes * self.moves))
        levels = [(regions, 0.5, FIXED), (ones, 10, FIXED), (index, 2, FIXED), (other, 2, FIXED)]
        changes = [
            (ones, 10, FIXED),
            (index + other, 0.15, FIXED),
            (tracked, 1, FIXED),
            (regions, 1, 0),
            (self._components(mean), 1, 1),
            (self._components(moved), 1, 2),
        ]
        blocks = [(it.reshape(len(ones), -1), sd, group) for it, sd, group in levels + changes]
        widths = [it.shape[1] for it, _, _ in blocks]
        return Design(
            np.hstack([it for it, _, _ in blocks[: len(levels)]]),
            np.hstack([it for it, _, _ in blocks[len(levels) :]]),
            self.area,
            np.repeat([float(sd) for _, sd, _ in blocks], widths),
            np.repeat([group for _, _, group in blocks], widths),
        )

    def _centred(self, values: Floats) -> Floats:
        return values - np.average(values, axis=0, weights=self.people)

    def _components(self, values: Floats) -> Floats:
        """The leading ones, with variances that add up to 1."""
        values = self._centred(values) if values.size else values
        if not (np.abs(values) > 1e-9).any():
            return values[:, :0]
        leading = values @ np.linalg.eigh(values.T @ values)[1][:, -COMPONENTS:]
        return leading / np.sqrt((leading**2).mean(axis=0).sum())


def _forms(pair: Floats) -> list[Floats]:
    """(2, K) one covariate, with outliers drawn in and on one scale for both rounds."""
    if np.ptp(pair) == 0:
        return []
    forms = [np.clip(pair, *np.quantile(pair, [0.002, 0.998]))]
    if abs(stats.skew((pair - pair.mean()) / pair.std(), axis=None)) > 1:
        forms.append(ndtri((stats.rankdata(pair).reshape(pair.shape) - 0.5) / pair.size))
    return [(it - it.mean()) / it.std() for it in forms if np.ptp(it) > 0]
