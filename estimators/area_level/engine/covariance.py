"""The covariance of G direct estimates, V = sum(variance * Z inverse(Q) Z') + diagonal.

The parameters are each effect's variance, then rho for each correlated effect. V is never formed.
Independent effects, which nest, invert in closed form. Otherwise, with S the effects' standard
deviations and D the inverse of the diagonal,

    inverse(V) = D - D Z S inverse(H) S Z' D,    H = Q + S Z' D Z S,

where H is as sparse as the precision matrices.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy import sparse

from povertymap.estimators.area_level.engine.banded import Factor, Pattern
from povertymap.estimators.area_level.engine.effects import Effect
from povertymap.estimators.area_level.engine.leaves import LeafFactor, LeafPattern
from povertymap.estimators.data import Floats, Ints


class Incidence:
    """Z: which of an effect's levels each row takes."""

    def __init__(self, level: Ints, size: int) -> None:
        self.level, self.size, rows = level, size, len(level)
        self._transposed = sparse.csr_array((np.ones(rows), (level, np.arange(rows))), (size, rows))

    def total(self, values: Floats) -> Floats:
        return self._transposed @ values


class Covariance:
    """The effects of C cells, of which those in `seen` have a direct estimate."""

    def __init__(self, effects: tuple[Effect, ...], cells: int, seen: Ints) -> None:
        self.effects, self.cells, self.seen = effects, cells, seen
        levels = [np.arange(cells) if it.level is None else it.level for it in effects]
        self.correlated = {k: it.precision for k, it in enumerate(effects) if it.precision}
        sizes = [
            self.correlated[k].size if k in self.correlated else int(level.max()) + 1
            for k, level in enumerate(levels)
        ]
        self.of_cells = [Incidence(*pair) for pair in zip(levels, sizes, strict=True)]
        self.of_seen = [Incidence(it.level[seen], it.size) for it in self.of_cells]
        self.is_diagonal = not self.correlated and all(it.level is None for it in effects)
        self.starts = np.append(0, np.cumsum(sizes))

    def at(self, parameters: Floats, sampling_variance: Floats, known: Floats) -> "Marginal":
        """`known` (C,) is variance that each cell's true value has besides the effects."""
        kind = _Sparse if self.correlated else _Nested
        return kind(self, parameters, sampling_variance, known)

    @cached_property
    def factorise(self) -> Callable[[Floats], Factor | LeafFactor]:
        """H from its entries: each effect's Q, then every cell's for each pair of effects.

        Any effect after the first lies within the first's levels.
        """
        entries = []
        for k, z in enumerate(self.of_cells):
            own = self.correlated.get(k)
            pair = (own.rows, own.columns) if own else (np.arange(z.size),) * 2
            entries.append(self.starts[k] + np.array(pair))
        levels = [self.starts[k] + z.level for k, z in enumerate(self.of_cells)]
        entries += [np.array(pair) for pair in product(levels, repeat=2)]
        rows, columns = np.hstack(entries)
        if len(self.effects) == 1:
            return partial(Factor, Pattern(rows, columns, self.starts[-1]))
        return partial(LeafFactor, LeafPattern(rows, columns, self.starts[-1], self.starts[1]))


def by_row(factors: Floats, values: Floats) -> Floats:
    """diag(factors) @ values, for (n,) or (n, k) values."""
    return factors[:, None] * values if values.ndim > 1 else factors * values


class Marginal(ABC):
    """V at given parameters. Values are vectors, or matrices with a row for each cell."""

    log_determinant: float

    def __init__(
        self, covariance: Covariance, parameters: Floats, sampling_variance: Floats, known: Floats
    ) -> None:
        self.covariance, self.parameters, self.known = covariance, parameters, known
        count = len(covariance.effects)
        self.variances, self.sampling_variance = parameters[:count], sampling_variance
        self.rho = dict(zip(covariance.correlated, parameters[count:].tolist(), strict=True))
        self.factors = {
            k: Factor(it.pattern, it.values(self.rho[k])) for k, it in covariance.correlated.items()
        }
        self.precision = 1 / (sampling_variance + known[covariance.seen])
        self._factorise()

    @abstractmethod
    def _factorise(self) -> None: ...

    @abstractmethod
    def solve(self, values: Floats) -> Floats:
        """inverse(V) @ values."""

    @abstractmethod
    def traces(self) -> Floats:
        """trace(inverse(V) dV) for each parameter."""

    @abstractmethod
    def _effects_variance(self) -> Floats:
        """(C,) the posterior variance of the sum of each cell's effects."""

    @cached_property
    def unresolved(self) -> Floats:
        """(C,) the share of `known` that a cell's direct estimate leaves, given the effects."""
        left = np.ones(self.covariance.cells)
        left[self.covariance.seen] = self.sampling_variance * self.precision
        return left

    @cached_property
    def posterior_variance(self) -> Floats:
        """(C,) of the true values, were the coefficients known: g1."""
        return self.unresolved**2 * self._effects_variance() + self.unresolved * self.known

    def correlate(self, k: int, by_level: Floats) -> Floats:
        """inverse(Q) @ by_level, for effect `k`."""
        return self.factors[k].solve(by_level) if k in self.factors else by_level

    def times(self, values: Floats, of_seen: bool = False) -> Floats:
        """The covariance of the C true values with themselves, or with those seen, @ values."""
        covariance = self.covariance
        found = np.zeros((covariance.cells, *values.shape[1:]))
        rows = covariance.seen if of_seen else slice(None)
        found[rows] = by_row(self.known[rows], values)
        for k, z in enumerate(covariance.of_seen if of_seen else covariance.of_cells):
            by_level = self.variances[k] * self.correlate(k, z.total(values))
            found += by_level[covariance.of_cells[k].level]
        return found

    def derivatives(self, values: Floats, of_seen: bool = True) -> list[Floats]:
        """dV @ values for each parameter, among the seen cells or among all."""
        z = self.covariance.of_seen if of_seen else self.covariance.of_cells
        once = [self.correlate(k, each.total(values)) for k, each in enumerate(z)]
        return [by_level[each.level] for by_level, each in zip(once, z, strict=True)] + [
            -self.variances[k] * self.correlate(k, slope @ once[k])[z[k].level]
            for k, slope in self.slopes.items()
        ]

    @cached_property
    def slopes(self) -> dict[int, sparse.coo_array]:
        """dQ / d rho of each correlated effect."""
        correlated = self.covariance.correlated
        return {k: it.matrix(it.slope(self.rho[k])) for k, it in correlated.items()}

    def draw(self, rng: np.random.Generator) -> list[Floats]:
        """(C,) values of each effect."""
        drawn = []
        for k, z in enumerate(self.covariance.of_cells):
            normal = rng.standard_normal(z.size)
            if k in self.factors:
                normal = self.factors[k].draw(normal)
            drawn.append(np.sqrt(self.variances[k]) * normal[z.level])
        return drawn


class _Nested(Marginal):
    """At most one effect that cells share, and one of their own."""

    def _factorise(self) -> None:
        effects = self.covariance.effects
        self._is_own = np.array([it.level is None for it in effects])
        self._own = float(self.variances[self._is_own].sum())
        self._w = self.precision / (1 + self._own * self.precision)
        self.log_determinant = -float(np.log(self._w).sum())
        self._shared = next((k for k, it in enumerate(effects) if it.level is not None), None)
        if (k := self._shared) is not None:
            self._z = self.covariance.of_seen[k]
            self._total = self._z.total(self._w)
            self._damping = 1 / (1 + self.variances[k] * self._total)
            self._c = self.variances[k] * self._damping
            self.log_determinant -= float(np.log(self._damping).sum())

    def solve(self, values: Floats) -> Floats:
        if self._shared is not None:
            values = values - by_row(self._c, self._z.total(by_row(self._w, values)))[self._z.level]
        return by_row(self._w, values)

    def traces(self) -> Floats:
        if self._shared is None:
            return np.full(len(self.variances), self._w.sum())
        own = self._w @ (1 - self._w * self._c[self._z.level])
        return np.where(self._is_own, own, self._total @ self._damping)

    def _effects_variance(self) -> Floats:
        left = np.ones(self.covariance.cells)
        left[self.covariance.seen] = self._w / self.precision
        if self._shared is None:
            return left * self._own
        return left * self._own + left**2 * self._c[self.covariance.of_cells[self._shared].level]


class _Sparse(Marginal):
    def _factorise(self) -> None:
        covariance = self.covariance
        # The traces are divided by these, so they stay just above zero.
        self._sd = np.sqrt(np.maximum(self.variances, 1e-20 * self.sampling_variance.min()))
        self._by_cell = np.zeros(covariance.cells)
        self._by_cell[covariance.seen] = self.precision
        own = [
            covariance.correlated[k].values(self.rho[k]) if k in self.rho else np.ones(z.size)
            for k, z in enumerate(covariance.of_cells)
        ]
        self._ends = np.cumsum([len(values) for values in own])
        pairs = np.outer(np.outer(self._sd, self._sd), self._by_cell).ravel()
        self._factor = covariance.factorise(np.concatenate([*own, pairs]))
        self.log_determinant = self._factor.log_determinant - float(np.log(self.precision).sum())
        self.log_determinant -= sum(it.log_determinant for it in self.factors.values())

    def solve(self, values: Floats) -> Floats:
        z, starts = self.covariance.of_seen, self.covariance.starts
        weighted = by_row(self.precision, values)
        totals = [sd * each.total(weighted) for sd, each in zip(self._sd, z, strict=True)]
        by_level = self._factor.solve(np.concatenate(totals))
        for k, each in enumerate(z):
            weighted -= by_row(self._sd[k] * self.precision, by_level[starts[k] + each.level])
        return weighted

    @cached_property
    def _inverse(self) -> tuple[list[Floats], Floats]:
        """inverse(H) at each Q's entries, and (K, K, C) at each cell's pairs of effects."""
        *own, pairs = np.split(self._factor.inverse_entries, self._ends)
        return own, pairs.reshape(len(own), len(own), -1)

    def traces(self) -> Floats:
        own, pairs = self._inverse
        by_rho = [
            (own[k] - self.factors[k].inverse_entries) @ slope.data
            for k, slope in self.slopes.items()
        ]
        return np.append(pairs @ self._by_cell @ self._sd / self._sd, by_rho)

    def _effects_variance(self) -> Floats:
        return np.einsum("k,l,klc->c", self._sd, self._sd, self._inverse[1])
