"""Ways to estimate the nested-error model's coefficients and variances."""

from collections.abc import Callable
from dataclasses import dataclass

from povertymap.estimators.data import Floats
from povertymap.estimators.design import Design
from povertymap.estimators.nested import NestedFit, fit_nested
from povertymap.estimators.plan import Rule
from povertymap.estimators.problem import Problem

# (design, scores, households' precisions or None, an earlier fit to start from or None)
Fitter = Callable[[Design, Floats, Floats | None, NestedFit | None], NestedFit]

# Refits stop within a tenth of a standard error of the maximum, far below their own noise.
REFIT_TOLERANCE = 1e-2


@dataclass(frozen=True)
class Likelihood:
    reml: bool

    def __call__(
        self, design: Design, scores: Floats, precision: Floats | None, near: NestedFit | None
    ) -> NestedFit:
        data, nesting = design.group_means(scores, precision), design.sample.nesting
        if near is None:
            return fit_nested(data, nesting, reml=self.reml)
        return fit_nested(
            data, nesting, reml=self.reml, start=near.ratios, tolerance=REFIT_TOLERANCE
        )


FITTERS: dict[str, Fitter] = {"reml": Likelihood(reml=True), "ml": Likelihood(reml=False)}


def choose_fitter(problem: Problem) -> Fitter:
    return FITTERS[problem.plan.fit]


RULES: tuple[Rule, ...] = ()
