"""The least-squares problem that selection works on, and the columns that it cannot use."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from povertymap.estimators.data import Flags, Floats, Ints

# A column is collinear when the columns before it leave less than this share of its variance.
COLLINEAR = 1e-9


@dataclass(frozen=True)
class Regression:
    """Candidates on m rows, each row standing for `count` observations that share its values."""

    x: Floats  # (m, K)
    count: Floats  # (m,)
    cluster: Ints  # (m,) rows that must stay together in a fold
    forced: Flags  # (K,)
    levels: tuple[Ints, ...] = ()  # (m,) each: nested places that share errors, the smallest first

    @property
    def observations(self) -> float:
        return float(self.count.sum())

    @cached_property
    def standard(self) -> Floats:
        """Columns with mean 0 and variance 1, or all zeros where constant."""
        centred = self.x - np.average(self.x, axis=0, weights=self.count)
        spread = np.sqrt(self.count @ centred**2 / self.observations)
        varies = spread > 1e-12 * np.abs(self.x).max(axis=0, initial=0)
        return centred * np.where(varies, 1 / np.where(varies, spread, 1), 0)

    @cached_property
    def gram(self) -> Floats:
        """The correlations of the columns."""
        scaled = self.standard * np.sqrt(self.count / self.observations)[:, None]
        return scaled.T @ scaled

    def only(self, columns: Ints) -> "Regression":
        return replace(self, x=self.x[:, columns], forced=self.forced[columns])


@dataclass(frozen=True)
class Response:
    mean: Floats  # (m,)
    within: Floats  # (m,) each row's sum of squares about its mean


# Built once for a Regression; gives the columns chosen for a response, the forced ones included.
Selector = Callable[[Response], Flags]


@dataclass(frozen=True)
class Partialled:
    """Of the free columns x and the response y, both as residuals from the fixed columns."""

    xx: Floats
    xy: Floats
    yy: float
    slopes: Floats  # (fixed, free + 1) of x and y on the fixed columns
    rank: int  # of the fixed columns

    @classmethod
    def of(cls, products: Floats, fixed: Flags) -> "Partialled":
        """`products` is Z'Z, where the last column of Z is the response."""
        inverse, rank = linalg.pinvh(products[fixed][:, fixed], rtol=1e-11, return_rank=True)
        across = products[fixed][:, ~fixed]
        slopes = inverse @ across
        left = products[~fixed][:, ~fixed] - across.T @ slopes
        varies = np.diag(left) > COLLINEAR * np.diag(products)[~fixed]
        left *= np.outer(varies, varies)
        return cls(left[:-1, :-1].copy(), left[-1, :-1].copy(), float(left[-1, -1]), slopes, rank)


def lasso(x: Floats, y: Floats, gram: Floats, xy: Floats, **options: Any) -> Floats:
    """(columns, penalties) coefficients. scikit-learn reads only x's shape and y's norm."""
    from sklearn.exceptions import ConvergenceWarning  # a second, which `check` need not spend
    from sklearn.linear_model import lasso_path

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # only zeros matter
        given = {"precompute": gram, "Xy": xy, "copy_X": False, "check_input": False}
        return lasso_path(x, y, **given, **options)[1]


def independent(gram: Floats, order: Ints) -> Ints:
    """Those of `order` that are not constant, nor combinations of the ones kept before them."""
    factor = np.zeros((len(order), len(order)))
    kept: list[int] = []
    for j in order:
        k = len(kept)
        row = linalg.solve_triangular(factor[:k, :k], gram[kept, j], lower=True, check_finite=False)
        left = gram[j, j] - row @ row
        if left > COLLINEAR:
            factor[k, :k], factor[k, k] = row, np.sqrt(left)
            kept.append(j)
    return np.array(kept, dtype=np.intp)


def screen(regression: Regression, given: Flags) -> dict[int, str]:
    """Why each useless column is so.

    Only forced and `given` columns are tested for collinearity with several others, and only if
    the rows outnumber them: a derived column may be a better candidate than its parts.
    """
    gram, forced = regression.gram, regression.forced
    reasons = dict.fromkeys(np.flatnonzero(np.diag(gram) < 0.5), "constant in the sample")
    tested = given if len(regression.x) > 2 * (given | forced).sum() else np.zeros_like(given)
    order = np.concatenate([np.flatnonzero(forced), np.flatnonzero(tested & ~forced)])
    for j in np.setdiff1d(order, independent(gram, order)):
        reasons.setdefault(j, "collinear with other covariates in the sample")
    seen = [j for j in order if j not in reasons]
    for j in np.setdiff1d(np.arange(len(gram)), order):
        if (gram[j, seen] ** 2 > 1 - COLLINEAR).any():
            reasons[j] = "collinear with another covariate in the sample"
        seen.append(j)
    return {int(j): reason for j, reason in reasons.items()}
