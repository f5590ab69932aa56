"""The distribution of transformed welfare, as the predictor sees it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from povertymap.estimators.data import Floats


class Law(ABC):
    """A distribution of household errors with mean about 0 and variance about 1."""

    reach = 8.0  # the probability beyond this distance from zero is negligible

    @abstractmethod
    def cdf(self, values: Floats) -> Floats: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> Floats: ...


@dataclass(frozen=True)
class Normal(Law):
    def cdf(self, values: Floats) -> Floats:
        return ndtr(values)

    def draw(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> Floats:
        return rng.standard_normal(shape)


NORMAL = Normal()


@dataclass(frozen=True)
class Component:
    """A household of each of the population's rows has the score location + scale * error.

    One component is a world whose shared effects are all drawn. Several, with weights that sum
    to 1 in each row, are the distribution of a household's score given the sample.
    """

    location: Floats  # (rows,)
    scale: Floats | float
    law: Law = NORMAL
    weight: Floats | float = 1.0
