"""What the engine gives a method, and what a method gives back.

Shapes use I indicators, P places (see `PlaceAxis`) and T epochs: the survey's own imagery, then,
for a projection, the later imagery.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from povertymap.estimators.data import Covariates, Floats, Population, Survey
from povertymap.estimators.direct.estimates import DirectEstimates
from povertymap.estimators.indicators.definitions import Indicator
from povertymap.estimators.mse.intervals import MseEstimate
from povertymap.estimators.places import PlaceAxis
from povertymap.estimators.results import ModelSummary
from povertymap.estimators.settings.model_spec import ModelSpec
from povertymap.inputs.errors import Note


@dataclass(frozen=True)
class EstimationInputs:
    survey: Survey  # in canonical order: by area, sub-area, cluster, then values
    population: Population
    later: Covariates | None
    spec: ModelSpec
    indicators: tuple[Indicator, ...]
    axis: PlaceAxis
    direct: DirectEstimates
    others: "tuple[EstimationInputs, ...]" = ()  # the other rounds, for the space-time model

    def random(self, *stream: int) -> np.random.Generator:
        """An independent generator for each tuple of numbers. Replicates use (0, number)."""
        return np.random.default_rng(np.random.SeedSequence(self.spec.seed, spawn_key=stream))


@dataclass
class SubareaValues:
    """A replicate's (I, S) sub-areas in the last epoch; NaN rows for what does not add up."""

    estimate: Floats  # before benchmarking
    truth: Floats  # the mean, given the effects that households share
    variance: Floats  # of the true value about that mean
    people: Floats | None = None  # (S,) true over assumed, where a second survey counts them

    @classmethod
    def if_wanted(cls, inputs: EstimationInputs) -> "Callable[[], SubareaValues | None]":
        """What makes a blank one for each replicate to fill, or None if none is needed."""
        shape = (3, len(inputs.indicators), len(inputs.population.people))
        return partial(cls._blank, shape if inputs.population.replicates_subareas else None)

    @classmethod
    def _blank(cls, shape: tuple[int, ...] | None) -> "SubareaValues | None":
        return cls(*np.full(shape, np.nan)) if shape else None


@dataclass(frozen=True)
class Replicate:
    """One bootstrap population: what the method would say in it, and what is true in it."""

    estimate: Floats  # (T, I, P) before benchmarking
    truth: Floats  # (I, P) in the last epoch
    direct: Floats  # (I, R) the regions' direct estimates, to benchmark against
    converged: bool = True
    subareas: SubareaValues | None = None  # given where `Population.replicates_subareas`


class FittedMethod(ABC):
    """A method fitted to one survey. It must pickle, so that replicates can go to workers."""

    estimate: Floats  # (T, I, P) before benchmarking
    subareas: Floats | None = None  # (I, S) in the last epoch; NaN rows for what does not add up
    model: ModelSummary | None = None
    notes: tuple[Note, ...] = ()
    # (I, P) errors of the unbenchmarked estimates from a formula; NaN defers to the replicates.
    analytic_mse: MseEstimate | None = None
    replicates = True  # False if `analytic_mse` is all there is
    # True if replicates keep the real estimate and direct estimates and draw only the truth.
    posterior = False

    @abstractmethod
    def replicate(self, rng: np.random.Generator) -> Replicate: ...


@dataclass(frozen=True)
class SelectedModel:
    """A method with its covariates chosen, ready to be fitted."""

    fit: Callable[[], FittedMethod]
    selected: int = 0  # columns, of the first indicator where each has its own model
    candidates: int = 0
