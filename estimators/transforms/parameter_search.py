"""How a transform's parameter is chosen from the sample."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.mixed_model.reml import NestedFit, fit_reml
from povertymap.estimators.settings.model_spec import ModelSpec

GRID = 9


@dataclass(frozen=True)
class ParameterSearch:
    welfare: Floats
    weight: Floats  # the survey's, which only a weighted model may use
    spec: ModelSpec
    design: Callable[[], Design]  # columns selected from the ranks, which no transform changes

    def _fit(self, scores: Floats) -> NestedFit:
        design = self.design()
        return fit_reml(design.group_means(scores), design.sample.nesting)

    def skewness(self, scores: Floats) -> float:
        """Of the residuals that the covariates and predicted effects leave."""
        design, fit = self.design(), self._fit(scores)
        nesting = design.sample.nesting
        effects = fit.area_blup[nesting.group_area] + fit.group_effects(nesting)
        residual = scores - design.fitted(fit.coefficients) - effects[design.sample.group]
        return float(np.mean(((residual - residual.mean()) / residual.std()) ** 3))

    def choose(self, scores_at: Callable[[float], Floats], low: float, high: float) -> float:
        """The best parameter from `low` to `high`.

        The Jacobian of `scores_at` must have a geometric mean of 1, so that deviances compare.
        """
        by_skewness = self.spec.transform_by == "skewness"

        def loss(parameter: float) -> float:
            scores = scores_at(parameter)
            scores = scores - scores.mean()
            return self.skewness(scores) ** 2 if by_skewness else self._fit(scores).deviance

        grid = np.linspace(low, high, GRID)
        losses = [loss(parameter) for parameter in grid]
        best = int(np.argmin(losses))
        bounds = (grid[max(best - 1, 0)], grid[min(best + 1, GRID - 1)])
        found = optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-6})
        return float(found.x if found.fun < losses[best] else grid[best])
