"""How precise each method is, on the same areas."""

from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import Flags, Floats
from povertymap.estimators.evaluation.holdout import smoothed_variance
from povertymap.estimators.results import Estimates, Result
from povertymap.report.exhibits.exhibit import Number
from povertymap.report.publication import Publication
from povertymap.report.quality import coefficient_of_variation, usable_error
from povertymap.report.wording.language import N_
from povertymap.report.wording.messages import _

CLEAR_LOSS, CLEAR_GAIN = 0.9, 1.1
METHODS = {
    "eb": N_("Empirical best"),
    "hb": N_("Hierarchical Bayes"),
    "ell": "ELL",
    "ell_modified": N_("Modified ELL"),
    "ell_moments": N_("ELL by moments"),
    "fay_herriot": N_("Fay-Herriot"),
    "subarea_fay_herriot": N_("{Subarea} Fay-Herriot"),
    "spatial_fay_herriot": N_("Spatial Fay-Herriot"),
    "space_time_fay_herriot": N_("Space-time Fay-Herriot"),
    "direct": N_("Survey alone"),
}


@dataclass(frozen=True)
class Method:
    """One method's estimates of one indicator, by area."""

    key: str
    label: str
    estimate: Floats
    error: Floats

    @property
    def cv(self) -> Floats:
        return coefficient_of_variation(self.estimate, usable_error(self.estimate, self.error))

    @property
    def known(self) -> Flags:
        return np.isfinite(self.estimate) & np.isfinite(self.error)


@dataclass(frozen=True)
class Gain:
    """How many times larger the survey would have to be to match the model's mean squared error."""

    factor: float
    areas: int

    @property
    def is_loss(self) -> bool:
        return self.factor < CLEAR_LOSS

    @property
    def multiple(self) -> Number:
        return Number(self.factor, 1 if self.factor < 10 else 0)

    @property
    def statement(self) -> str:
        """The one sentence on the gain, which the first screen and the comparisons both give."""
        if self.is_loss:
            return _(
                "Where the survey has its own figures, the model is less precise than they are."
            )
        if self.factor < CLEAR_GAIN:
            return _(
                "Where the survey has its own figures, the model is about as precise as they are."
            )
        return _(
            "If the model holds, the survey alone would need about {factor} times its sample to "
            "be this precise.",
            factor=self.multiple,
        )


def methods(publication: Publication, indicator: str) -> list[Method]:
    """The published method first, then other models, then the survey alone."""
    own = publication.shown.indicators[indicator].levels["area"]
    found = [Method("published", method_label(publication.method), own.estimate, own.rmse)]
    for name, other in publication.shown_comparisons.items():
        if indicator in other.indicators:
            values = other.indicators[indicator].levels["area"]
            found.append(Method(name, method_label(name), values.estimate, values.rmse))
    if publication.method != "direct" and np.isfinite(own.direct).any():
        error = survey_error(publication.shown, indicator)
        found.append(Method("direct", method_label("direct"), own.direct, error))
    return found


def method_label(method: str) -> str:
    """The reader's name for a value of model.method."""
    return _(METHODS[method]) if method in METHODS else method


def survey_error(result: Result, indicator: str) -> Floats:
    """The standard error of each area's direct estimate, on which every comparison rests.

    It follows the survey's design, with the variance of a cluster pooled over areas: an area's own
    error runs low with few clusters, and does not exist with one. Errors that came with the
    figures, and so have no clusters, are taken as given.
    """
    found, clusters = result.indicators[indicator], result.sizes["area"].clusters
    values = found.levels["area"]
    if not (clusters > 1).any():
        return values.direct_se
    pooled = np.sqrt(smoothed_variance(values, clusters.astype(float), found.is_rate))
    return np.where(np.isfinite(values.direct), pooled, np.nan)


def gain(survey: Floats, model: Floats) -> Gain | None:
    """The ratio of mean squared errors in Masaki et al. (2020), over areas that have both."""
    both = np.isfinite(survey + model)
    theirs, ours = (survey[both] ** 2).sum(), (model[both] ** 2).sum()
    return Gain(float(theirs / ours), int(both.sum())) if theirs and ours else None


def gain_of(publication: Publication, indicator: str) -> Gain | None:
    """The areas' precision against the direct estimates'. None for those, or a projection."""
    if publication.method == "direct" or publication.result.projected:
        return None
    rmse = publication.shown.indicators[indicator].levels["area"].rmse
    return gain(survey_error(publication.shown, indicator), rmse)


def share_told_apart(values: Estimates) -> float | None:
    """The share of pairs of areas whose difference has a 95% interval that excludes zero.

    The interval combines the two areas' own, by squaring and adding, and takes their errors
    to be independent.
    """
    known = np.isfinite(values.lower + values.upper + usable_error(values.estimate, values.rmse))
    estimate, count = values.estimate[known], int(known.sum())
    if count < 2:
        return None
    down, up = (estimate - values.lower[known]) ** 2, (values.upper[known] - estimate) ** 2
    apart = sum(
        int((value - estimate > np.sqrt(below + up)).sum())
        for value, below in zip(estimate, down, strict=True)
    )
    return apart / (count * (count - 1) / 2)
