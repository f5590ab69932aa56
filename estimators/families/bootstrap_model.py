"""The normal model from which another family's replicates take their effects and variances.

Mixture, skew-normal and alpha models give every area's effect one variance, and no place a
household variance of its own. Replicates from such a fit would take both for granted. So with
shrinkage they come from the default model, in the family's own shapes, and the family's error
includes what it ignores. Without shrinkage they come from the family's own fit, as in its paper.
"""

from functools import partial

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.families.normal import NormalModel
from povertymap.estimators.families.random_variance import RandomVarianceModel
from povertymap.estimators.mixed_model.reml import NestedFit
from povertymap.estimators.mixed_model.ridge import fit_shrunk


def default_model(design: Design, scores: Floats) -> NormalModel:
    """With random variances, unless the sample is too thin to show them."""
    if design.sample.shows_spread:
        return RandomVarianceModel(design, scores, partial(fit_shrunk, unequal_effects=True))
    return NormalModel(design, scores, fit_shrunk)


def bootstrap_model(design: Design, scores: Floats, own: NestedFit) -> NormalModel:
    """The normal model that replicates come from: the default's if shrunk, or else `own`."""
    if design.priors:
        return default_model(design, scores)
    return NormalModel(design, scores, partial(_already_fitted, own))


def _already_fitted(fit: NestedFit, *_: object) -> NestedFit:
    return fit
