"""Effects that are larger in some parts of a country than in others.

Remote and poor districts differ more among themselves than suburbs do, and one pair of variances
for the whole map gives them intervals that are too short. Here both effects of area a have their
variance multiplied by m_a, where

    log m_a = a1 t + a2 t^2 + a3 log(people) + region effect

and t is the area's predicted score. One step of Fisher scoring on the restricted likelihood turns
each area's residuals into a noisy reading of log m_a with a known variance, so that this too is a
nested fit. Where the effects are even, its coefficients and region effects shrink to about zero.
"""

import numpy as np

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.mixed_model.reml import (
    Equations,
    GroupMeans,
    NestedFit,
    Nesting,
    fit_reml,
)

SLOPE_PRIOR_SD = 0.3  # of log m_a, for one standard deviation of a column
FARTHEST = 2.5  # standard deviations from the mean, beyond which a column is held flat


def variance_multiplier(design: Design, fit: NestedFit, equations: Equations) -> Floats:
    """(A,) the next m_a: its mean given the sample, with a geometric mean of 1 over the sample."""
    geography, nesting = design.population.geography, equations.nesting
    score, information = score_and_information(fit, equations)
    seen = information > 1e-9
    if seen.sum() < 10:
        return np.ones(nesting.areas)
    columns = _columns(design, fit, information)
    reading = np.log(nesting.of_areas[seen]) + score[seen] / information[seen]
    regions = len(geography.regions)
    found = fit_reml(
        GroupMeans(columns[seen], reading, 1 / information[seen]),
        Nesting(geography.area_region[seen], regions, regions > 1, group_effect=False),
        start=np.zeros(2),
        tolerance=1e-3,
        penalty=np.insert(np.full(columns.shape[1] - 1, SLOPE_PRIOR_SD**-2), 0, 0),
    )
    logs = columns @ found.coefficients + found.area_blup[geography.area_region]
    x = columns[:, 1:]
    posterior_variance = np.einsum("ij,jk,ik->i", x, found.covariance[1:, 1:], x)
    logs += (posterior_variance + found.area_posterior_variance[geography.area_region]) / 2
    return np.exp(logs - np.average(logs, weights=information))


def score_and_information(fit: NestedFit, at: Equations) -> tuple[Floats, Floats]:
    """(A,) each, for log m_a. With G = dH / dlog m_a = vI + u11', the score is half of
    r'inverse(H) G inverse(H) r / scale - trace(PG), where P is REML's projection."""
    nesting, w = at.nesting, at.w
    u, v = np.outer(at.ratios, nesting.of_areas)
    solved, squares, pooled = at.solve(fit.residual), nesting.total(w**2), at.total * at.damping
    observed = v * nesting.total(solved**2) + u * nesting.total(solved) ** 2
    observed /= fit.residual_variance
    by_area, by_group = at.leverages()
    known = v * (at.total - at.c * squares) + u * pooled
    spent = v * nesting.total(by_group) + u * by_area
    of_groups = squares - 2 * at.c * nesting.total(w**3) + (at.c * squares) ** 2
    twice = v**2 * of_groups + 2 * u * v * at.damping**2 * squares + (u * pooled) ** 2
    left = 1 - spent / np.maximum(known, 1e-300)
    return (observed - known + spent) / 2, twice * left**2 / 2


def _columns(design: Design, fit: NestedFit, weights: Floats) -> Floats:
    population = design.population
    area, areas = population.geography.subarea_area, len(population.geography.areas)
    people = np.bincount(area, population.people, areas)
    predicted = design.subarea_means(design.linear(fit.coefficients))

    def standardised(values: Floats) -> Floats:
        centred = values - np.average(values, weights=weights)
        spread = np.sqrt(np.average(centred**2, weights=weights))
        return np.clip(centred / spread, -FARTHEST, FARTHEST) if spread > 1e-9 else 0 * centred

    t = standardised(np.bincount(area, population.people * predicted, areas) / people)
    size = standardised(np.log(people))
    return np.column_stack([np.ones(areas), t, (t**2 - 1) / np.sqrt(2), size])
