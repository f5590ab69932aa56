"""What the papers' simulations share: a census of areas, a sample in each, and a plain model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from povertymap.estimators.data import (
    Census,
    Covariates,
    Floats,
    Geography,
    Ints,
    Line,
    Places,
    Population,
    Survey,
)
from povertymap.estimators.engine import estimate
from povertymap.inputs.project.model import ModelSettings

# As in the papers: log welfare on the given covariates, one effect, and no benchmarking.
PLAIN: dict[str, Any] = {
    "transform": "log",
    "effects": "area",
    "variance": "constant",
    "selection": "none",
    "context": (),
    "benchmark": "none",
    "bootstrap": 0,
}


@dataclass(frozen=True)
class Country:
    """Areas of equal size. Households are in random order, so an area's first few are a sample."""

    x: Floats  # (areas, households, covariates)
    welfare: Floats  # (areas, households)

    def estimates(
        self,
        sampled: int,
        lines: Mapping[str, float],
        settings: Mapping[str, Any],
        linked: bool = False,
    ) -> dict[str, Floats]:
        """Each indicator by area. With `linked`, sampled households are found in the census."""
        areas, households = self.welfare.shape
        rows = (households * np.arange(areas)[:, None] + np.arange(sampled)).ravel()
        area, zeros = rows // households, np.zeros(len(rows), dtype=np.intp)
        survey = Survey(
            welfare=self.welfare.ravel()[rows],
            weight=np.full(len(rows), households / sampled),
            size=np.ones(len(rows)),
            cluster=np.arange(len(rows)),
            stratum=zeros,
            subarea=area,
            area=area,
            region=zeros,
            lines=tuple(Line(name, np.full(areas, line)) for name, line in lines.items()),
            covariates=self._covariates(rows),
            census_row=rows if linked else None,
        )
        result = estimate(survey, self._population(), ModelSettings(**PLAIN | dict(settings)))
        return {name: found.levels["area"].estimate for name, found in result.indicators.items()}

    def _covariates(self, rows: Ints | slice) -> Covariates:
        names = tuple(f"x{j}" for j in range(self.x.shape[2]))
        return Covariates(names, names, self.x.reshape(-1, len(names))[rows])

    def _population(self) -> Population:
        areas, households = self.welfare.shape
        ids = tuple(f"{area:04}" for area in range(areas))
        places, whole = Places(ids, ids), Places(("all",), ("all",))
        geography = Geography(places, places, whole, np.arange(areas), np.zeros(areas, np.intp))
        area, people = np.repeat(np.arange(areas), households), np.full(areas, float(households))
        census = Census(area, np.ones(len(area)), self._covariates(slice(None)))
        return Population(geography, people, people, Covariates.none(areas), census)


def standardised(law: Any, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Draws of a frozen scipy distribution, moved to mean 0 and variance 1."""
    return (law.rvs(shape, random_state=rng) - law.mean()) / law.std()
