"""Henderson's method III: variances from least-squares fits, with no search and no normality.

Let Q be the residual sum of squares of a fit of rank r to n households, and M its residual maker.
Then E[Q] = (n - r) household + tr(Z'MZ) variance, summed over the effects Z that the fit leaves
out. Fits with the groups as fixed effects, with the areas, and with neither are solved in turn.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.mixed_model.reml import GroupMeans, NestedFit, Nesting, Within, solve_at


@dataclass(frozen=True)
class _LeastSquares:
    squares: float
    rank: int
    root: Floats  # (p, rank); root @ root.T is a generalised inverse of x'x

    @classmethod
    def of(cls, xx: Floats, xy: Floats, yy: float, size: Floats) -> "_LeastSquares":
        """`size` is each column's norm before any effect was taken out of it."""
        values, vectors = linalg.eigh(xx / np.outer(size, size))
        kept = values > 1e-11
        root = vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]
        return cls(yy - float(((xy @ root) ** 2).sum()), int(kept.sum()), root)

    def explained(self, totals: Floats) -> float:
        """tr(Z'HZ) for the hat matrix H, from Z'x."""
        return float(((totals @ self.root) ** 2).sum())


def henderson(
    design: Design, scores: Floats, precision: Floats | None, near: NestedFit | None
) -> NestedFit:
    """Method III's variances from the (n,) `scores`, and the GLS fit and BLUPs at them."""
    data, nesting = design.group_means(scores, precision), design.sample.nesting
    assert data.within is not None
    area, group, household = _variances(data, data.within, nesting)
    fit = solve_at(data, nesting, np.array([area, group]) / household)
    factor = household / fit.residual_variance
    return replace(
        fit,
        area_variance=area,
        group_variance=group,
        residual_variance=household,
        variance_errors=factor * fit.variance_errors,
        area_posterior_variance=factor * fit.area_posterior_variance,
    )


def _variances(data: GroupMeans, within: Within, nesting: Nesting) -> tuple[float, float, float]:
    """Area, group and household. A negative solution is set to zero."""
    count, n = 1 / data.sampling_variance, within.households
    size = np.sqrt(np.diag(within.xx) + count @ data.x**2)

    def fit(x: Floats, y: Floats) -> _LeastSquares:
        weighted = count[:, None] * x
        xx, xy, yy = within.xx + x.T @ weighted, within.xy + y @ weighted, within.yy + count @ y**2
        return _LeastSquares.of(xx, xy, float(yy), size)

    total = nesting.total(count)
    areas, of_area = int((total > 0).sum()), total[nesting.group_area]
    area_x = nesting.by_area @ (count[:, None] * data.x)
    centred_x = data.x - area_x[nesting.group_area] / of_area[:, None]
    centred_y = data.y - nesting.total(count * data.y)[nesting.group_area] / of_area
    plain = fit(data.x, data.y - np.average(data.y, weights=count))
    by_area = fit(centred_x, centred_y)

    finest, fixed = by_area, areas
    if nesting.group_effect:
        finest, fixed = fit(0 * data.x, 0 * data.y), len(count)
    household = max(finest.squares / max(n - fixed - finest.rank, 1), 1e-12 * plain.squares / n)

    def solved(excess: float, trace: float) -> float:
        return excess / trace if trace > 1e-9 * count.sum() else 0.0

    excess = plain.squares - (n - plain.rank) * household
    group_trace = count.sum() - plain.explained(count[:, None] * data.x)
    if not nesting.area_effect:
        return 0.0, max(solved(excess, group_trace), 0), household
    group = 0.0
    if nesting.group_effect:
        trace = count @ (1 - count / of_area) - by_area.explained(count[:, None] * centred_x)
        group = solved(by_area.squares - (n - areas - by_area.rank) * household, float(trace))
    area = solved(excess - group * group_trace, count.sum() - plain.explained(area_x))
    return max(area, 0), max(group, 0), household
