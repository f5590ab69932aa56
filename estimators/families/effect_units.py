"""The places that carry a non-normal effect."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from povertymap.estimators.data import UNKNOWN, Floats, Geography, Ints
from povertymap.estimators.mixed_model.reml import NestedFit
from povertymap.estimators.mixed_model.sample import Sample


@dataclass(frozen=True)
class EffectUnits:
    """Sampled areas or, in a model with no area effect, sampled groups.

    One more unit, the last, has no sample and stands for every unsampled place.
    """

    sample: Sample

    @property
    def are_areas(self) -> bool:
        return self.sample.nesting.area_effect

    @property
    def level(self) -> str:
        return "area" if self.are_areas else "subarea"

    @property
    def two_fold(self) -> bool:
        """Whether each unit's groups have a normal effect of their own."""
        return self.are_areas and self.sample.nesting.group_effect

    @cached_property
    def of_group(self) -> Ints:
        if not self.are_areas:
            return np.arange(self.sample.groups)
        return np.unique(self.sample.nesting.group_area, return_inverse=True)[1]

    @cached_property
    def sampled(self) -> int:
        return int(self.of_group.max()) + 1

    def total(self, by_group: Floats) -> Floats:
        return np.bincount(self.of_group, by_group, self.sampled + 1).astype(float, copy=False)

    def of_places(self, geography: Geography) -> Ints:
        """The unit of each area or, where units are groups, of each sub-area."""
        place = self.sample.nesting.group_area if self.are_areas else self.sample.group_subarea
        unit = np.full(len(geography.areas if self.are_areas else geography.subareas), self.sampled)
        unit[place[place != UNKNOWN]] = self.of_group[place != UNKNOWN]
        return unit

    def variances(self, fit: NestedFit) -> tuple[float, float]:
        """Of the units' effect, and of the normal effect within them."""
        if self.are_areas:
            return fit.area_variance, fit.group_variance
        return fit.group_variance, 0.0

    def mean_residuals(self, fit: NestedFit) -> tuple[Floats, Floats]:
        """Each sampled unit's best linear measure of its effect, and the variance of its noise."""
        precision = 1 / (self.variances(fit)[1] + fit.residual_variance / self.sample.information)
        sampling_variance = 1 / self.total(precision)[:-1]
        return sampling_variance * self.total(precision * fit.residual)[:-1], sampling_variance
