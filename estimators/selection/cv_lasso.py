"""The lasso, with its penalty chosen by cross-validation over whole clusters.

Households of one cluster share an effect, so folds that split clusters reward covariates for
memorising it. Clusters are dealt into folds in turn, which spreads each fold over the map and
needs no seed. The chosen columns are refitted without a penalty, so the penalty is the largest
whose error is within one standard error of the least.
"""

import numpy as np

from povertymap.estimators.data import Flags, Floats
from povertymap.estimators.selection.base import Partialled, Regression, Response, lasso
from povertymap.inputs.errors import InputError

FOLDS = 10
PENALTIES = np.geomspace(1, 2e-3, 50)  # as shares of the least penalty that selects nothing


class CrossValidatedLasso:
    def __init__(self, regression: Regression) -> None:
        self._forced, self._count = regression.forced, regression.count
        self._fixed = np.concatenate([[True], regression.forced, [False]])
        self._x = np.column_stack([np.ones(len(self._count)), regression.standard])
        self.fold = np.unique(regression.cluster, return_inverse=True)[1] % FOLDS
        if self.fold.max() < 2:
            raise InputError(
                'model.selection = "cv_lasso" needs at least three clusters to hold out in turn. '
                'Check the round\'s cluster column, or use "plugin_lasso".'
            )

    def __call__(self, response: Response) -> Flags:
        selected = self._forced.copy()
        if not selected.all():
            errors, path = self.errors(response)
            best = int(errors.mean(axis=0).argmin())
            # Folds differ in difficulty whatever the penalty, so errors are compared in pairs.
            excess = errors - errors[:, [best]]
            close = excess.mean(axis=0) <= excess.std(axis=0, ddof=1) / np.sqrt(len(errors))
            selected[~self._forced] = path[:, close.argmax()] != 0
        return selected

    def errors(self, response: Response) -> tuple[Floats, Floats]:
        """(folds, penalties) held-out squared errors, and the coefficients from all the rows."""
        y = response.mean - np.average(response.mean, weights=self._count)
        rows = np.column_stack([self._x, y]) * np.sqrt(self._count)[:, None]
        parts = [rows[self.fold == fold] for fold in range(self.fold.max() + 1)]
        products = [part.T @ part for part in parts]
        total = np.sum(products, axis=0)
        whole = Partialled.of(total, self._fixed)
        penalties = PENALTIES * np.abs(whole.xy).max()

        errors = []
        for part, held in zip(parts, products, strict=True):
            training = Partialled.of(total - held, self._fixed)
            path = _path(training, penalties * (1 - held[0, 0] / total[0, 0]))
            left = part[:, ~self._fixed] - part[:, self._fixed] @ training.slopes
            errors.append(((left[:, -1:] - left[:, :-1] @ path) ** 2).sum(axis=0))
        return np.array(errors), _path(whole, penalties)


def _path(partialled: Partialled, penalties: Floats) -> Floats:
    """(columns, penalties) the minimisers of sum(e^2) / 2 + penalty * sum(|b|)."""
    if penalties[0] <= 0:
        return np.zeros((len(partialled.xy), len(penalties)))
    x, y = np.zeros((1, len(partialled.xy)), order="F"), np.sqrt([partialled.yy])
    alphas = penalties * (1 + 1e-12)
    return lasso(x, y, partialled.xx, partialled.xy, alphas=alphas, tol=1e-5, max_iter=500)
