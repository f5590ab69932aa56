"""The plug-in lasso with a penalty that allows for clustering.

The penalty must exceed the noise in each column's score, sum(x e). Households of one cluster,
sub-area or area have correlated errors, so

    n psi_j^2 = sum(x_j^2 e^2) + sum over levels of c * (sum of x_j x_j' over the level's pairs),

where c is the mean product of the residuals of two households that first meet at that level. This
is Moulton's (1990) variance. Squaring each cluster's own score instead (Belloni, Chernozhukov,
Hansen and Kozbur 2016) is much noisier where areas are few or unequal. With no pairs, or no
correlation, it is the plug-in lasso.
"""

import numpy as np

from povertymap.estimators.by_group import sum_matrix
from povertymap.estimators.data import Floats
from povertymap.estimators.selection.base import Regression, Response
from povertymap.estimators.selection.plugin_lasso import PluginLasso


class ClusterLasso(PluginLasso):
    def __init__(self, regression: Regression) -> None:
        super().__init__(regression)
        count, rows = regression.count, np.arange(len(regression.count))
        self._units = [rows, *regression.levels]
        totals = self._x * self._root[:, None]
        of_columns = [((sum_matrix(unit) @ totals) ** 2).sum(axis=0) for unit in self._units]
        self._column_pairs = np.diff([count @ self._squares, *of_columns], axis=0)
        self._pairs = np.diff([self._n, *self._squared_totals(count)])

    def _squared_totals(self, values: Floats) -> list[float]:
        return [float((np.bincount(unit, values) ** 2).sum()) for unit in self._units]

    def _score_variances(self, residuals: Floats, response: Response) -> Floats:
        squares = (residuals**2 + response.within).sum()
        products = np.diff([squares, *self._squared_totals(residuals * self._root)])
        covariance = np.maximum(products, 0) / np.where(self._pairs > 0.5, self._pairs, np.inf)
        # A finer level shares every effect that a coarser one does.
        covariance = np.maximum.accumulate(covariance[::-1])[::-1]
        alone = super()._score_variances(residuals, response)
        return np.maximum(alone + covariance @ self._column_pairs, alone)
