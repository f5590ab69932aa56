"""Hierarchical Bayes without MCMC (Molina, Nandram and Rao 2014), with one effect or two.

The prior is flat in the coefficients, in the log of the household variance, and in the shares of
the total variance that the effects have. The variance ratios' posterior is then the restricted
likelihood times their prior, and is laid on a grid. Given them, the household variance is inverse
gamma and the coefficients and effects are normal, so every draw is independent and exact.

With shrinkage, the coefficients have the default's normal priors in place of flat ones. Their
variances, and a cluster's, are held at their REML estimates as ratios to the household variance.
So are the default's multipliers of each area's effects, and the draws behind the intervals give
each sub-area a household variance from the default's model of them.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaincinv

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.base import Component
from povertymap.estimators.families.bootstrap_model import default_model
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mixed_model.blup import Effects
from povertymap.estimators.mixed_model.least_squares import at_coefficients
from povertymap.estimators.mixed_model.reml import (
    GroupMeans,
    NestedFit,
    Nesting,
    fit_reml,
    solve_at,
)
from povertymap.estimators.mixed_model.ridge import ShrunkFit
from povertymap.inputs.errors import Note

HIGHEST = 0.9995  # the paper's 1 - epsilon
NEGLIGIBLE = 12.0  # fall in log density beyond which the grid need not reach
CELLS = {1: (24, 200), 2: (12, 28)}  # along an axis, by effects: to find the bounds, and at last
SHRUNK_CELLS = {1: (12, 40), 2: (8, 12)}  # with every candidate in it, each solution costs more
PAIRS = 32  # of opposite draws behind the posterior mean
PARAMETER_STREAM = 32


@dataclass(frozen=True)
class Grid:
    """Cells of ratio / (1 + ratio) for the area and the sub-area variance."""

    centres: Floats  # (cells, 2)
    widths: Floats  # (2,) zero for an effect that the model lacks
    log_density: Floats  # (cells,) zero at its peak

    @property
    def weights(self) -> Floats:
        return np.exp(self.log_density) / np.exp(self.log_density).sum()

    @property
    def ratios(self) -> Floats:
        return self.centres / (1 - self.centres)

    def ratios_at(self, quantile: float, jitter: Floats) -> Floats:
        cell = np.searchsorted(np.cumsum(self.weights)[:-1], quantile)
        position = self.centres[cell] + self.widths * (jitter - 0.5)
        return position / (1 - position)


def posterior_grid(data: GroupMeans, nesting: Nesting, penalty: Floats | None = None) -> Grid:
    """Start about the REML estimate, widen until the edges are negligible, then trim and refine."""
    present = np.array([nesting.area_effect, nesting.group_effect])
    effects, reml = int(present.sum()), fit_reml(data, nesting, penalty=penalty)
    reach = np.array([[-6], [9]]) * reml.variance_errors / reml.residual_variance
    ends = np.maximum(reml.ratios + reach, 0)
    low, high = np.minimum(ends / (1 + ends), [[0.99], [HIGHEST]])

    def lay(low: Floats, high: Floats, cells: int) -> Grid:
        widths = (high - low) / cells * present
        axes = [low[k] + widths[k] * (np.arange(cells if present[k] else 1) + 0.5) for k in (0, 1)]
        centres = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
        ratios = centres / (1 - centres)
        density = (
            -np.array([solve_at(data, nesting, each, penalty).deviance for each in ratios]) / 2
        )
        density += 2 * np.log1p(ratios).sum(axis=1) - (effects + 1) * np.log1p(ratios.sum(axis=1))
        return Grid(centres, widths, density - density.max())

    rough, fine = CELLS[effects] if penalty is None else SHRUNK_CELLS[effects]
    while True:
        grid = lay(low, high, rough)
        held = grid.centres[grid.log_density > -NEGLIGIBLE]
        first, last = held.min(axis=0), held.max(axis=0)
        lower = present & (first - grid.widths < low) & (low > 0)
        higher = present & (last + grid.widths > high) & (high < HIGHEST)
        if not (lower | higher).any():
            reach = 1.5 * grid.widths
            return lay(np.maximum(first - reach, low), np.minimum(last + reach, high), fine)
        span = high - low
        low, high = np.maximum(low - lower * span, 0), np.minimum(high + higher * span, HIGHEST)


class HierarchicalBayes:
    notes: tuple[Note, ...] = ()

    def __init__(self, inputs: EstimationInputs, design: Design, scores: Floats) -> None:
        self._design, self._nesting = design, design.sample.nesting
        self._data = design.group_means(scores)
        self._default = default_model(design, scores) if design.priors else None
        penalty = None
        if self._default and isinstance(shrunk := self._default.nested, ShrunkFit):
            self._nesting, penalty = shrunk.equations.nesting, shrunk.equations.penalty
        self._penalty = penalty
        free = len(design.centre) if penalty is None else int((penalty == 0).sum())
        self._degrees = len(scores) - free
        self.grid = grid = posterior_grid(self._data, self._nesting, penalty)
        self.nested = self._solve(grid.weights @ grid.ratios)
        shares = grid.ratios / (1 + grid.ratios.sum(axis=1, keepdims=True))
        mean = grid.weights @ shares
        sd = np.sqrt(grid.weights @ (shares - mean) ** 2)
        self.parameters: Mapping[str, float] = {
            f"{name}_share{suffix}": float(values[k])
            for k, name in enumerate(("area", "subarea"))
            for suffix, values in (("", mean), ("_sd", sd))
            if grid.widths[k] > 0
        }

        # Effects and errors are integrated exactly, so a few balanced draws of the rest suffice.
        rng, self._balanced = inputs.random(PARAMETER_STREAM), []
        for quantile in (np.arange(PAIRS) + 0.5) / PAIRS:
            fit = self._solve(grid.ratios_at(quantile, rng.random(2)))
            level, normal = rng.random(), rng.standard_normal(len(design.centre))
            self._balanced.append(self._given(fit, level, normal))
            self._balanced.append(self._given(fit, 1 - level, -normal))

    def _solve(self, ratios: Floats) -> NestedFit:
        return solve_at(self._data, self._nesting, ratios, self._penalty)

    def _given(self, fit: NestedFit, level: float, normal: Floats) -> NestedFit:
        """`fit` at the household variance of that quantile, and coefficients drawn by `normal`."""
        factor = self._degrees / (2 * gammaincinv(self._degrees / 2, level))
        scaled = replace(
            fit,
            residual_variance=fit.residual_variance * factor,
            area_variance=fit.area_variance * factor,
            group_variance=fit.group_variance * factor,
            area_posterior_variance=fit.area_posterior_variance * factor,
        )
        beta = fit.coefficients + scaled.coefficient_error(normal)
        return at_coefficients(scaled, self._data, self._nesting, beta)

    def draw(self, rng: np.random.Generator) -> NestedFit:
        """Variances and coefficients from their joint posterior."""
        fit = self._solve(self.grid.ratios_at(rng.random(), rng.random(2)))
        return self._given(fit, rng.random(), rng.standard_normal(len(fit.coefficients)))

    def _effects(self, fit: NestedFit) -> Effects:
        return Effects(fit, self._design.sample, self._design.population.geography)

    def predictive(self, epoch: int) -> Iterable[Component]:
        design = self._design
        for fit in self._balanced:
            effects = self._effects(fit)
            mean, posterior_variance = effects.for_subareas()
            location = design.linear(fit.coefficients, epoch) + design.on_rows(mean)
            scale = np.sqrt(posterior_variance + effects.unshared_variance + fit.residual_variance)
            yield Component(location, design.on_rows(scale), weight=1 / len(self._balanced))

    def realisation(self, rng: np.random.Generator, epoch: int, uneven: bool = False) -> Component:
        design, fit = self._design, self.draw(rng)
        effects = self._effects(fit)
        shared = effects.draw_given_sample(rng)
        if uneven and self._default:
            level = fit.residual_variance / self.nested.residual_variance
            scale = self._default.given_effects(shared, rng, epoch).scale * np.sqrt(level)
        else:
            scale = np.sqrt(effects.unshared_variance + fit.residual_variance)
            scale = design.on_rows(scale) if np.ndim(scale) else float(scale)
        return Component(design.linear(fit.coefficients, epoch) + design.on_rows(shared), scale)

    def realisation_with_parameters(self, rng: np.random.Generator) -> Component:
        return self.realisation(rng, -1, uneven=True)
