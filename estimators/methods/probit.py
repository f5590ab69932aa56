"""EB for an outcome that is already 0 or 1: a probit model with area and sub-area effects.

A household is poor when an unseen score x'b + u + v + e is below zero, with e standard normal.
That is the normal household model, seen only through the score's sign, so only the fit differs:
it is by expectation propagation (Hall, Johnstone, Ormerod, Wand and Yu 2020).
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg
from scipy.special import ndtri

from povertymap.estimators.area_level.expectation_propagation import (
    Moments,
    Sites,
    match_moments,
    propagate,
)
from povertymap.estimators.area_level.model import PseudoObservations, Solution, Targets, solve
from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.mills import log_cdf_derivatives
from povertymap.estimators.families.base import HouseholdModel
from povertymap.estimators.families.normal import NormalModel
from povertymap.estimators.method_interface import EstimationInputs, FittedMethod
from povertymap.estimators.methods.empirical_best import EmpiricalBest
from povertymap.estimators.mixed_model.informative import assess_weights
from povertymap.estimators.mixed_model.preparation import Prepared
from povertymap.estimators.mixed_model.reml import NestedFit, Within, fit_reml
from povertymap.estimators.transforms.base import Composed, Transform
from povertymap.estimators.transforms.household_size_adjustment import SizeShift

PRIOR_SD = 2.0


class Sign(Transform):
    """Being poor is a negative score."""

    def forward(self, welfare: Floats) -> Floats:
        return 1 - 2 * welfare

    def inverse(self, scores: Floats) -> Floats:
        return (scores < 0).astype(float)

    def threshold(self, lines: Floats) -> Floats:
        return np.zeros_like(lines)


def tilted_by_sign(sign: Floats, mean: Floats, variance: Floats) -> Moments:
    """Mean and variance of a normal variable, given the sign of its sum with a standard normal."""
    sd = np.sqrt(1 + variance)
    mills, curvature = log_cdf_derivatives(sign * mean / sd)
    step = variance / sd
    return mean + sign * step * mills, variance - step**2 * curvature


def fit_probit(
    how: str, design: Design, scores: Floats, precision: Floats | None, near: NestedFit | None
) -> NestedFit:
    """Given `how`, "reml" or "ml", a `Fitter` that looks only at the signs of the scores."""
    tilt = partial(tilted_by_sign, np.where(scores < 0, -1.0, 1.0))
    if near is None or len(near.coefficients) != len(design.centre):
        rate = (np.sum(scores < 0) + 0.5) / (len(scores) + 1)
        mean, variance = np.full_like(scores, -ndtri(rate)), 0.1
    else:
        mean, variance = design.fitted(near.coefficients), 0.01 + near.ratios.sum()
    cavity = (mean, np.full_like(scores, variance))
    ranges = [np.ptp(part, axis=0) for part in (design.by_group, design.by_household)]
    prior = PseudoObservations.prior(np.concatenate(ranges) / 2, 0.0, PRIOR_SD)
    fit_to = partial(_fit_to, how, design, prior)
    return propagate(match_moments(cavity, tilt(*cavity)), fit_to, tilt, near).fit


def _fit_to(
    how: str,
    design: Design,
    prior: PseudoObservations,
    sites: Sites,
    start: NestedFit | None,
    tolerance: float,
) -> tuple[Solution, Moments]:
    sample, own = design.sample, design.by_household.shape[1]
    data = design.group_means(sites.value, sites.precision)
    extra = prior + _as_rows(data.within, own) if own and data.within else prior
    means = replace(data, within=None)
    solution = solve(means, sample.nesting, how, extra, start, tolerance)
    targets = Targets(data.x, sample.nesting.group_area, np.arange(sample.groups))
    groups = solution.posterior(targets)
    mean, variance = groups.mean[sample.group], groups.variance[sample.group]
    if own:
        spread = design.by_household - data.x[sample.group, -own:]
        whitening = solution.whitening[-own:]
        mean += spread @ solution.fit.coefficients[-own:]
        across = 2 * (groups.gradient @ whitening.T)[sample.group]
        across += spread @ (whitening @ whitening.T)
        variance += np.einsum("ij,ij->i", spread, across)
    return solution, (mean, variance)


def _as_rows(within: Within, own: int) -> PseudoObservations:
    """Rows with the cross-products of the last `own` columns' deviations within groups."""
    size = np.sqrt(np.maximum(np.diag(within.xx)[-own:], 1e-300))
    values, vectors = linalg.eigh(within.xx[-own:, -own:] / np.outer(size, size))
    kept = values > 1e-12
    root, vectors = np.sqrt(values[kept]), vectors[:, kept]
    rows = np.zeros((len(root), len(within.xy)))
    rows[:, -own:] = root[:, None] * vectors.T * size
    return PseudoObservations(rows, (within.xy[-own:] / size) @ vectors / root)


def _family(inputs: EstimationInputs, design: Design, scores: Floats) -> HouseholdModel:
    return NormalModel(design, scores, partial(fit_probit, inputs.spec.fit))


def _mean_density(inputs: EstimationInputs, signs: Prepared) -> float:
    """Of the sampled households' scores at zero."""
    design = signs.design
    fit = fit_probit(inputs.spec.fit, design, signs.scores, None, None)
    mean, sd = design.fitted(fit.coefficients), np.sqrt(1 + fit.ratios.sum())
    return float(np.mean(np.exp(-((mean / sd) ** 2) / 2)) / (sd * np.sqrt(2 * np.pi)))


def probit_best(inputs: EstimationInputs, prepared: Prepared) -> FittedMethod:
    """Covariates are selected on the linear model of the outcome."""
    signs = replace(prepared, transform=Sign(), scores=Sign().forward(prepared.scores))
    if isinstance(given := prepared.transform, Composed) and isinstance(given.outer, SizeShift):
        # That shift is of the rate. The score moves it by the density at zero.
        shift = SizeShift(-given.outer.shift / _mean_density(inputs, signs))
        signs = replace(signs, transform=Composed(Sign(), shift))
    design, outcome = prepared.design, prepared.scores
    linear = fit_reml(design.group_means(outcome), design.sample.nesting)
    fitted = EmpiricalBest(inputs, signs, _family, assess_weights(inputs, design, linear, outcome))
    # Diagnostics of residuals say nothing about a score that is never seen.
    fitted.model = fitted.model and replace(fitted.model, sample=None)
    return fitted
