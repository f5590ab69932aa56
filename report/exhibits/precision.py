"""How precise each method is, on the same areas."""

from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import Flags, Floats
from povertymap.estimators.results import Estimates
from povertymap.report.publication import Publication
from povertymap.report.quality import coefficient_of_variation, usable_error

METHODS = {
    "eb": "Empirical best",
    "hb": "Hierarchical Bayes",
    "ell": "ELL",
    "ell_modified": "Modified ELL",
    "ell_moments": "ELL by moments",
    "fay_herriot": "Fay-Herriot",
    "subarea_fay_herriot": "Sub-area Fay-Herriot",
    "direct": "Survey alone",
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
    clustered: bool


def methods(publication: Publication, indicator: str) -> list[Method]:
    """The published method first, then other models, then the survey alone."""
    own = publication.shown.indicators[indicator].levels["area"]
    found = [Method("published", method_label(publication.method), own.estimate, own.rmse)]
    for name, other in publication.shown_comparisons.items():
        if indicator in other.indicators:
            values = other.indicators[indicator].levels["area"]
            found.append(Method(name, method_label(name), values.estimate, values.rmse))
    if publication.method != "direct" and np.isfinite(own.direct).any():
        error = own.direct_se if errors_are_clustered(own) else own.direct_se_ht
        found.append(Method("direct", METHODS["direct"], own.direct, error))
    return found


def method_label(method: str) -> str:
    return METHODS.get(method, method)


def errors_are_clustered(values: Estimates) -> bool:
    """Clustered errors stand for the survey unless most of its areas have a single cluster."""
    return bool(2 * np.isfinite(values.direct_se).sum() >= np.isfinite(values.direct_se_ht).sum())


def gain(values: Estimates, clustered: bool) -> Gain | None:
    """The ratio of mean squared errors in Masaki et al. (2020), over areas that have both.

    A direct variance of zero stays in: it is as much a draw from the variance estimator as any
    other, and leaving it out would flatter the model.
    """
    direct = values.direct_se if clustered else values.direct_se_ht
    both = np.isfinite(direct) & np.isfinite(values.rmse)
    survey, model = (direct[both] ** 2).sum(), (values.rmse[both] ** 2).sum()
    if survey == 0 or model == 0:
        return None
    return Gain(float(survey / model), int(both.sum()), clustered)


def headline_gain(publication: Publication, indicator: str) -> Gain | None:
    if publication.method == "direct" or publication.result.projected:
        return None
    values = publication.shown.indicators[indicator].levels["area"]
    return gain(values, errors_are_clustered(values))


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
