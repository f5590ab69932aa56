"""The plug-in lasso of Belloni, Chen, Chernozhukov and Hansen (2012).

It minimises sum(e^2) + lambda * sum(psi_j |b_j|) with lambda = 2 c sqrt(n) Phi^-1(1 - gamma / 2p),
c = 1.1 and gamma = 0.1 / ln n. The loadings psi_j^2 = mean(x_j^2 e^2) allow for unequal variances,
and are updated from post-lasso residuals until the selection stands. Forced columns are
partialled out first, which leaves them unpenalised.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.special import ndtri

from povertymap.estimators.data import Flags, Floats
from povertymap.estimators.selection.base import COLLINEAR, Regression, Response, lasso

MOST_ROUNDS = 15
STARTING_COLUMNS = 5


@dataclass(frozen=True)
class LassoFit:
    selected: Flags  # (K,)
    loadings: Floats  # of the penalised columns, standardised
    penalty: float


class PluginLasso:
    def __init__(self, regression: Regression) -> None:
        self._forced, self._root = regression.forced, np.sqrt(regression.count)
        self._n = regression.observations
        scaled = regression.standard * self._root[:, None]
        self._basis = linalg.orth(np.column_stack([self._root, scaled[:, self._forced]]))
        left = scaled - self._basis @ (self._basis.T @ scaled)
        self._free = np.flatnonzero(~self._forced & ((left**2).sum(axis=0) > COLLINEAR * self._n))
        self._x = np.asfortranarray(left[:, self._free])
        self._gram = self._x.T @ self._x
        self._squares = (self._x / self._root[:, None]) ** 2

    def __call__(self, response: Response) -> Flags:
        return self.fit(response).selected

    def fit(self, response: Response) -> LassoFit:
        selected, n, p = self._forced.copy(), self._n, len(self._free)
        if p == 0:
            return LassoFit(selected, np.empty(0), 0.0)
        y = response.mean * self._root
        y = y - self._basis @ (self._basis.T @ y)
        xy = y @ self._x
        penalty = float(2 * 1.1 * np.sqrt(n) * ndtri(1 - 0.1 / np.log(n) / (2 * p)))

        active = np.argsort(-np.abs(xy) / np.sqrt(np.diag(self._gram)))[:STARTING_COLUMNS]
        beta = np.zeros(p)
        for turn in range(MOST_ROUNDS):
            post = linalg.lstsq(self._gram[np.ix_(active, active)], xy[active])[0]
            variances = self._score_variances(y - self._x[:, active] @ post, response)
            loadings = np.maximum(np.sqrt(variances / n), 1e-150)
            # The first loadings come from a poor model, so the first penalty is halved.
            beta = self._solve(y, xy, loadings, penalty / 2 if turn == 0 else penalty, beta)
            previous, active = active, np.flatnonzero(beta)
            if turn > 0 and np.array_equal(previous, active):
                break
        selected[self._free[active]] = True
        return LassoFit(selected, loadings, penalty)

    def _score_variances(self, residuals: Floats, response: Response) -> Floats:
        """Of sum(x e) for each column. `residuals` are the rows' means, times their root counts."""
        return (residuals**2 + response.within) @ self._squares

    def _solve(
        self, y: Floats, xy: Floats, loadings: Floats, penalty: float, start: Floats
    ) -> Floats:
        gram, alphas = self._gram / np.outer(loadings, loadings), [penalty / (2 * len(y))]
        search = {"coef_init": start * loadings, "tol": 1e-6, "max_iter": 5000}
        return lasso(self._x, y, gram, xy / loadings, alphas=alphas, **search)[:, 0] / loadings
