"""The sampling error of a second survey that stands in for the census.

The population's mix of rows is drawn as in a Bayesian bootstrap, in two stages: clusters within an
area, then rows within a cluster. With k units and a sampled fraction f, gamma weights of shape
((k - 1) / (1 - f) - 1) / k give a mean the usual variance, (1 - f) s^2 / k.
"""

from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import Floats, Ints, Population
from povertymap.estimators.prediction.rows import Rows


@dataclass(frozen=True)
class _Stage:
    unit: Ints  # of each row
    parent: Ints  # of each row
    shape: Floats  # of each unit

    @classmethod
    def of(cls, unit: Ints, parent: Ints, unsampled: Floats) -> "_Stage":
        """`unsampled` is 1 - f for each parent."""
        unit_parent = parent[np.unique(unit, return_index=True)[1]]
        k = np.bincount(unit_parent)[unit_parent]
        shape = ((k - 1) / np.maximum(unsampled[unit_parent], 1e-9) - 1) / k
        return cls(unit, parent, np.maximum(shape, 0.05))

    def draw(self, share: Floats, rng: np.random.Generator) -> Floats:
        """Factors for the rows that leave each parent's share as it is."""
        factor = np.maximum(rng.standard_gamma(self.shape), 1e-100)[self.unit]
        before, after = np.bincount(self.parent, share), np.bincount(self.parent, share * factor)
        return factor * np.divide(before, after, out=before, where=after > 0)[self.parent]


def sampling_units(population: Population) -> tuple[Ints, Floats]:
    """Each row's first-stage unit, and the fraction of each area's units that the survey has.

    Units are the second survey's clusters; failing those, sub-areas.
    """
    census, geography = population.census, population.geography
    if census is None:
        raise ValueError("Only a census has sampling units.")
    areas, area = len(geography.areas), geography.subarea_area[census.subarea]
    if census.cluster is not None:
        return np.unique(census.cluster * areas + area, return_inverse=True)[1], np.zeros(areas)
    seen, unit = np.unique(census.subarea, return_inverse=True)
    counts = np.bincount(geography.subarea_area[seen], minlength=areas)
    return unit, counts / np.bincount(geography.subarea_area)


class SecondSurvey:
    def __init__(self, population: Population, rows: Rows) -> None:
        unit, covered = sampling_units(population)
        unit_area = rows.area[np.unique(unit, return_index=True)[1]]
        count, represented = np.bincount(unit), np.bincount(unit, rows.households)
        # Weights below 2 on average are taken to be scaled, so that they tell no fraction.
        fraction = count / represented if rows.households.mean() >= 2 else 0.0
        # Clusters differ partly through their rows, so only the covered share of that is left, and
        # the first stage's uneven factors multiply it by 2 - f. A lone cluster has no first stage.
        f, lone = covered[unit_area], np.bincount(unit_area)[unit_area] == 1
        left = np.where(lone, 1 - fraction, np.maximum(f - fraction, 0) / (2 - f))
        self._share = rows.share
        self._stages = (
            _Stage.of(unit, rows.area, 1 - covered),
            _Stage.of(np.arange(len(unit)), unit, left),
        )

    def draw_mix(self, rng: np.random.Generator) -> Floats:
        """Factors on the rows' shares, which still sum to 1 in each area."""
        clusters, rows = (stage.draw(self._share, rng) for stage in self._stages)
        return clusters * rows


def second_survey(population: Population, rows: Rows) -> SecondSurvey | None:
    """None unless the census has weights."""
    census = population.census
    return SecondSurvey(population, rows) if census and census.weight is not None else None
