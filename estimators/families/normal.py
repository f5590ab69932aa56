"""Normal effects and errors with one household variance: Molina and Rao's (2010) model."""

from collections.abc import Iterable

import numpy as np

from povertymap.estimators.data import Floats
from povertymap.estimators.design import Design
from povertymap.estimators.effects import Effects
from povertymap.estimators.families.base import HouseholdModel, World
from povertymap.estimators.fitters import Fitter
from povertymap.estimators.laws import Component
from povertymap.estimators.nested import NestedFit


class NormalModel(HouseholdModel):
    def __init__(
        self, design: Design, scores: Floats, fitter: Fitter, near: NestedFit | None = None
    ) -> None:
        self.design, self.fitter = design, fitter
        self.nested = fitter(design, scores, None, near)
        self.effects = Effects(self.nested, design.sample, design.population.geography)

    def _component(self, shared: Floats, variance: Floats | float, epoch: int) -> Component:
        design = self.design
        scale = np.sqrt(variance + self.effects.unshared_variance + self.nested.scale)
        location = design.linear(self.nested.coefficients, epoch) + design.on_rows(shared)
        return Component(location, design.on_rows(scale) if np.ndim(scale) else float(scale))

    def predictive(self, epoch: int = 0) -> Iterable[Component]:
        return [self._component(*self.effects.for_subareas(), epoch)]

    def given_sample(self, rng: np.random.Generator, epoch: int = 0) -> Component:
        return self._component(self.effects.draw_given_sample(rng), 0.0, epoch)

    def simulate(self, rng: np.random.Generator) -> World:
        design, nested = self.design, self.nested
        of_subarea, of_group = self.effects.draw(rng)
        location = design.fitted(nested.coefficients) + of_group[design.sample.group]
        scores = rng.normal(location, np.sqrt(nested.scale))
        return World(self._component(of_subarea, 0.0, epoch=-1), scores)

    def refit(self, design: Design, scores: Floats) -> HouseholdModel:
        return NormalModel(design, scores, self.fitter, near=self.nested)
