"""Covariate selection. To add a selector, write its file and give it a line in SELECTORS."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from povertymap.estimators.covariates.candidates import Column
from povertymap.estimators.data import Ints
from povertymap.estimators.selection.base import (
    Regression,
    Response,
    Selector,
    independent,
    screen,
)
from povertymap.estimators.selection.cluster_lasso import ClusterLasso
from povertymap.estimators.selection.cv_lasso import CrossValidatedLasso
from povertymap.estimators.selection.plugin_lasso import PluginLasso
from povertymap.estimators.selection.stepwise import stepwise

SELECTORS: dict[str, Callable[[Regression], Selector]] = {
    "cluster_lasso": ClusterLasso,
    "plugin_lasso": PluginLasso,
    "cv_lasso": CrossValidatedLasso,
    "stepwise": lambda regression: partial(stepwise, regression),
    "none": lambda regression: lambda response: np.ones_like(regression.forced),
}


@dataclass(frozen=True)
class Selected:
    columns: Ints  # increasing, and of full rank together with an intercept
    dropped: dict[str, str]  # name: why it could not be used


class Selection:
    """Screens the candidates once, then selects among the rest for any response."""

    def __init__(self, name: str, regression: Regression, columns: Sequence[Column]) -> None:
        self._names = [column.name for column in columns]
        self._gram, self._forced = regression.gram, regression.forced
        self._useless = screen(regression, np.array([c.given for c in columns], dtype=bool))
        self._usable = np.setdiff1d(np.arange(len(columns)), list(self._useless)).astype(np.intp)
        self._selector = SELECTORS[name](regression.only(self._usable))

    def select(self, response: Response) -> Selected:
        chosen = self._usable[self._selector(response)]
        kept = independent(self._gram, chosen[np.argsort(~self._forced[chosen], kind="stable")])
        late = dict.fromkeys(np.setdiff1d(chosen, kept), "collinear with other chosen covariates")
        reasons = {self._names[j]: why for j, why in (*self._useless.items(), *late.items())}
        return Selected(np.sort(kept), reasons)
