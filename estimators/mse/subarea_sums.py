"""What is kept of a replicate's sub-areas: its groups' values, and running sums of squared errors.

Memory is therefore that of the sub-areas once, however many replicates there are.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from povertymap.estimators.data import Floats
from povertymap.estimators.method_interface import EstimationInputs, SubareaValues


@dataclass(frozen=True)
class SubareaSums:
    groups: Floats  # (B, 2, I, G) the estimates and true values of groups that divide areas
    # (2, I, S) of errors, plain and on the arcsine scale; None if unwanted
    squares: NDArray[np.floating] | None

    def after(self, earlier: "SubareaSums | None") -> "SubareaSums":
        """These replicates together with `earlier` ones."""
        if earlier is None:
            return self
        one, other = self.squares, earlier.squares
        squares = None if one is None or other is None else one + other
        return SubareaSums(np.concatenate([earlier.groups, self.groups]), squares)


@dataclass(frozen=True)
class SubareaSummary:
    shares: sparse.csr_array  # (G, S) of each group's people, for the groupings that divide areas
    rates: tuple[bool, ...]  # (I,)
    keeps_squares: bool

    @classmethod
    def of(cls, inputs: EstimationInputs) -> "SubareaSummary":
        population = inputs.population
        parts = [it.shares(population.people) for it in population.dividing_groupings]
        shares = sparse.vstack([sparse.csr_array((0, len(population.people))), *parts]).tocsr()
        rates = tuple(it.is_rate for it in inputs.indicators)
        return cls(shares, rates, population.subarea_errors)

    def __call__(self, values: SubareaValues, rng: np.random.Generator) -> SubareaSums:
        squares = self._squares(values) if self.keeps_squares else None
        return SubareaSums(self._groups(values, rng)[None], squares)

    def _groups(self, values: SubareaValues, rng: np.random.Generator) -> Floats:
        """Given the shared effects, what its households add to a group's mean is near normal."""
        shares = true_shares = self.shares
        if not shares.shape[0]:
            return np.empty((2, len(self.rates), 0))
        if values.people is not None:
            true_shares = shares.multiply(values.people).multiply(
                1 / (shares @ values.people)[:, None]
            )
        squared, normal = shares.power(2), rng.standard_normal(shares.shape[0])
        truth = [
            true_shares @ mean + np.sqrt(squared @ variance) * normal
            for mean, variance in zip(values.truth, values.variance, strict=True)
        ]
        return np.array([[shares @ each for each in values.estimate], truth])

    def _squares(self, values: SubareaValues) -> NDArray[np.float32]:
        """The households' own variance is added, not drawn. Single precision is twice as fast."""
        squares = np.zeros((2, *values.truth.shape), np.float32)
        for i, is_rate in enumerate(self.rates):
            estimate, truth, variance = (
                it[i].astype(np.float32) for it in (values.estimate, values.truth, values.variance)
            )
            squares[0, i] = (estimate - truth) ** 2 + variance
            if is_rate:
                # arcsin(sqrt(p)) = (pi - arccos(2p - 1)) / 2, with slope² 1 / (4p(1 - p)).
                one, other = (np.clip(2 * it - 1, -1, 1) for it in (estimate, truth))
                own = variance / np.maximum(1 - other**2, 4 * variance + 1e-30)
                squares[1, i] = ((np.arccos(one) - np.arccos(other)) / 2) ** 2 + own
        return squares
