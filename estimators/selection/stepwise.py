"""Stepwise selection: add or drop the one column that most improves BIC, until none does.

BIC counts the regression's rows, which are sub-areas or clusters when no covariate varies within
them, so that a cluster's households do not pass for independent evidence.
"""

import numpy as np

from povertymap.estimators.data import Flags, Floats
from povertymap.estimators.selection.base import Partialled, Regression, Response

LEAST_TOLERANCE = 1e-6  # the share of a column's variance that those already in must leave
ROWS_PER_TERM = 4  # BIC falls without limit as a model nears one term for each row


def stepwise(regression: Regression, response: Response) -> Flags:
    """(K,) the columns in the model at which BIC stops falling, the forced ones included."""
    count = regression.count
    y = response.mean - np.average(response.mean, weights=count)
    rows = np.column_stack([np.ones_like(y), regression.standard, y]) * np.sqrt(count)[:, None]
    left = Partialled.of(rows.T @ rows, np.concatenate([[True], regression.forced, [False]]))
    table = np.block([[left.xx, left.xy[:, None]], [left.xy, left.yy]])
    inside, m = np.zeros(len(left.xy), dtype=bool), len(y)
    most = max((m - left.rank) // ROWS_PER_TERM, 1)
    while table[-1, -1] > 1e-12 * left.yy:
        pivots = np.diag(table)[:-1]
        room = (pivots > LEAST_TOLERANCE * regression.observations) & (inside.sum() < most)
        movable = np.flatnonzero(inside | room)
        squares = table[-1, -1] - table[-1, movable] ** 2 / pivots[movable]
        change = m * np.log(np.maximum(squares / table[-1, -1], 1e-300))
        change += np.where(inside[movable], -1, 1) * np.log(m)
        if change.min(initial=0) > -1e-9:
            break
        column = movable[change.argmin()]
        _sweep(table, column)
        inside[column] ^= True
    selected = regression.forced.copy()
    selected[~regression.forced] = inside
    return selected


def _sweep(table: Floats, k: int) -> None:
    """Move a column into the regression or out of it (Goodnight 1979). Pivots inside are < 0."""
    pivot, row = table[k, k], table[k].copy()
    table -= np.outer(row, row / pivot)
    table[k] = table[:, k] = row / abs(pivot)
    table[k, k] = -1 / pivot
