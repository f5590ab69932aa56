"""What an error family must offer to be a household model."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.base import Component
from povertymap.estimators.mixed_model.reml import NestedFit


@dataclass(frozen=True)
class BootstrapPopulation:
    """A population drawn from a fitted model, and the scores of the real sample's rows in it."""

    population: Component  # in the last epoch
    scores: Floats  # (n,)


class HouseholdModel(ABC):
    """A model of transformed welfare, fitted to one sample."""

    design: Design
    nested: NestedFit  # coefficients, variances and predicted effects, as the report shows them

    @abstractmethod
    def predictive(self, epoch: int = 0) -> Iterable[Component]:
        """The distribution of a household's score in each row, given the sample."""

    @abstractmethod
    def given_sample(self, rng: np.random.Generator, epoch: int = 0) -> Component:
        """A draw of all shared effects given the sample, for indicators that need simulation."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator) -> BootstrapPopulation:
        """A draw of all effects afresh, for the bootstrap."""

    @abstractmethod
    def refit(self, design: Design, scores: Floats) -> "HouseholdModel":
        """The same model fitted to other scores, starting from this fit."""

    @property
    def converged(self) -> bool:
        return self.nested.converged

    @property
    def parameters(self) -> Mapping[str, float]:
        """Estimates other than coefficients and variance components."""
        return {}
