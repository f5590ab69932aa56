"""How much a model explains, which covariates do it, and which areas pull it."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from math import comb

import numpy as np

from povertymap.estimators.by_group import sum_matrix
from povertymap.estimators.data import Floats, Ints

SINGULAR = 1e-9


def r_squared(fixed: Floats, variances: Mapping[str, float]) -> tuple[float, float | None]:
    """Marginal and conditional R² after Nakagawa and Schielzeth (2013).

    A model of places has no household error: its marginal R² is the explained share of the true
    variation between places, and a conditional one would always be 1.
    """
    explained = float(fixed.var(ddof=1)) if len(fixed) > 1 else 0.0
    total = explained + sum(variances.values())
    if total <= 0:
        return 0.0, None
    conditional = 1 - variances["household"] / total if "household" in variances else None
    return explained / total, conditional


def shapley_shares(response: Floats, design: Floats, levels: Sequence[str]) -> dict[str, float]:
    """Each level's share of the least-squares R², averaged over every order of entry."""
    varying = np.ptp(design, axis=0) > SINGULAR * np.abs(design).max(axis=0)
    labels = np.asarray(levels)[varying]
    groups = list(dict.fromkeys(labels.tolist()))
    if not groups or np.ptp(response) == 0:
        return {}
    correlation = np.corrcoef(np.column_stack([design[:, varying], response]), rowvar=False)

    explained: dict[frozenset[str], float] = {frozenset(): 0.0}
    for size in range(1, len(groups) + 1):
        for chosen in combinations(groups, size):
            columns = np.flatnonzero(np.isin(labels, chosen))
            target = correlation[columns, -1]
            slopes = np.linalg.lstsq(correlation[np.ix_(columns, columns)], target, SINGULAR)[0]
            explained[frozenset(chosen)] = float(target @ slopes)

    whole = explained[frozenset(groups)]
    if whole <= 0:
        return {}
    return {
        group: sum(
            (explained[before | {group}] - value) / comb(len(groups) - 1, len(before))
            for before, value in explained.items()
            if group not in before
        )
        / (len(groups) * whole)
        for group in groups
    }


def cooks_distances(
    response: Floats,
    design: Floats,
    row_variance: Floats,
    effects: Sequence[tuple[Ints, float]],
    area: Ints,
    areas: int,
) -> Floats:
    """Cook's distance for leaving each area out of the GLS fit, with the variances held fixed.

    `effects` gives each random effect's labels and variance, innermost first. After whitening,
    the design has an orthonormal basis Q, and leaving out rows d moves the fit by
    (I - Qd'Qd)⁻¹ Qd' rd. A direction that only this area identifies, such as the dummy of a region
    with no other sampled area, is left out. Unsampled areas get NaN.
    """
    whitened = _whiten(np.column_stack([design, response]), row_variance, effects)
    columns, target = whitened[:, :-1], whitened[:, -1]
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
    squares, directions = np.linalg.eigh(columns.T @ columns)
    kept = squares > SINGULAR * squares[-1]
    basis = columns @ (directions[:, kept] / np.sqrt(squares[kept]))
    residuals = target - basis @ (basis.T @ target)

    distances = np.full(areas, np.nan)
    order = np.argsort(area, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(area[order])) + 1):
        block = basis[rows]
        if len(rows) < block.shape[1]:
            leverage, axes = np.linalg.eigh(block @ block.T)
            pull = np.sqrt(np.maximum(leverage, 0)) * (axes.T @ residuals[rows])
        else:
            leverage, axes = np.linalg.eigh(block.T @ block)
            pull = axes.T @ (block.T @ residuals[rows])
        shared = leverage < 1 - 1e-6
        shift = pull[shared] / (1 - leverage[shared])
        distances[area[rows[0]]] = shift @ shift / basis.shape[1]
    return distances


def _whiten(columns: Floats, row_variance: Floats, effects: Sequence[tuple[Ints, float]]) -> Floats:
    """Multiply by an inverse square root of the covariance, one nested effect at a time.

    An effect of variance s adds s zz' to the identity in each block, where z is the whitened
    column of ones, and (I + s zz')^(-1/2) = I - (1 - (1 + s z'z)^(-1/2)) zz' / z'z.
    """
    stacked = np.column_stack([columns, np.ones(len(columns))]) / np.sqrt(row_variance)[:, None]
    for labels, variance in effects:
        ones = stacked[:, -1].copy()
        block = np.unique(labels, return_inverse=True)[1]
        products = sum_matrix(block, weight=ones) @ stacked
        length = products[:, -1]
        removed = (1 - (1 + variance * length) ** -0.5) / length
        stacked -= ones[:, None] * (removed[:, None] * products)[block]
    return stacked[:, :-1]
