"""Least squares from cross-products, with the intercept and the forced columns taken out."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from povertymap.estimators.data import Flags, Floats
from povertymap.estimators.selection.base import COLLINEAR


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
