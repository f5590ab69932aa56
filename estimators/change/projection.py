"""A round's estimates carried forward to the year of newer imagery.

A covariate's link to welfare across places is not its link over time. So only a share of the change
that the model implies is believed, and the MSE grows by the drift of the years in between. All of
it happens on the scale of the intervals: arcsine for rates, and log for what is positive.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from povertymap.estimators.benchmarking.scales import Groups
from povertymap.estimators.change.anchoring import Anchor
from povertymap.estimators.change.estimate import EstimatedRound
from povertymap.estimators.change.moving import Widening, made_coherent, moved_draws, with_estimates
from povertymap.estimators.change.results import Change, Drift
from povertymap.estimators.data import Covariates, Floats
from povertymap.estimators.mse.intervals import (
    ARCSINE,
    LOG,
    IntervalScale,
    MseEstimate,
    choose_scale,
)
from povertymap.estimators.results import Result
from povertymap.inputs.errors import Note
from povertymap.inputs.project.projection import ProjectionSettings

DRIFT = 0.035  # an area's own, in the square root of a year
NATIONAL_DRIFT = 0.015  # a year
REGIONAL_SHARE = 1 / 3  # of the variance of an area's drift, which its region shares
MSE_AT_RISK = 0.02  # of the MSE, which is lost if imagery says nothing about change
MOST_UNPROVEN = 0.5
DRIFT_STREAM = 62
# A shift in welfare that moves a rate of 50% by 0.01 moves the rest by about these.
PER_RATE = {"log": 2.0, "standard deviations": 2.5}


@dataclass(frozen=True)
class BelievedShares:
    """The shares of the implied change that are believed."""

    common: float  # of what all areas share, which two rounds cannot tell from a new sensor
    relative: float
    basis: str
    squared_error: float  # that is expected of `relative`

    @classmethod
    def untested(cls, share: float, basis: str) -> "BelievedShares":
        """The true share may be anything from 0 to 1."""
        return cls(share, share, basis, 1 / 3 - share + share**2)


def with_held_layers(fitted: Covariates, newer: Covariates, held: Collection[str]) -> Covariates:
    """`newer`, but with the columns of the `held` layers as they were in the fit."""
    stays = np.array([source in held for source in fitted.sources], bool)
    return replace(newer, values=np.where(stays, fitted.values, newer.values))


def project(
    base: EstimatedRound,
    implied: Result,
    years: float,
    settings: ProjectionSettings,
    change: Change | None = None,
    fitted: Result | None = None,
) -> Result:
    """`implied` is the round's model applied to the newer imagery, `years` after the survey.

    On the intervals' scale, with d the (P,) implied changes and m their mean over people,

        projection = estimate + common * m + relative * (d - m).

    `change` is that since the round before, which shows how far to trust imagery. Where
    `base` has borrowed strength, `fitted` is the model's own result, from which d is measured.
    """
    newer, axis = EstimatedRound(base.inputs, implied), base.inputs.axis
    older = EstimatedRound(base.inputs, fitted or base.result)
    scales = {
        name: choose_scale(own.is_rate, *(it.column(name) for it in (base, older, newer)))
        for name, own in base.result.indicators.items()
    }
    shares, moved, steps = _believed_shares(base, older, newer, settings, change), {}, {}
    for name, scale in scales.items():
        start, then, now = (scale.forward(it.column(name)) for it in (base, older, newer))
        step = steps[name] = np.nan_to_num(now - then)
        common = np.average(step[: axis.areas], weights=axis.area_people)
        moved[name] = scale.back(start + shares.common * common + shares.relative * (step - common))
    estimates = made_coherent(base, moved)
    anchor = Anchor.of(base, settings)
    if anchor:
        estimates = made_coherent(base, anchor.applied(estimates, scales))
    errors, draws, widenings = {}, {}, {}
    is_symmetric = base.inputs.spec.intervals == "symmetric"
    for name, scale in scales.items():
        drift = _drift(base, name, scale, years, settings, change)
        own = anchor if anchor and anchor.name == name else None
        step = np.sqrt(shares.squared_error) * steps[name]
        widenings[name] = Widening(scale, _added_variance(base, drift, own) + step**2, is_symmetric)
        errors[name] = _widened(base, name, estimates[name], widenings[name], own)
        draws[name] = _drifted(base, name, estimates[name], scale, drift, own, step)
    result = with_estimates(base, estimates, errors, draws, widenings)
    first = next(iter(scales))
    note = _note(shares, years, _is_estimated(first, settings, change), anchor)
    return replace(result, notes=(*result.notes, note), projected=True)


def _believed_shares(
    base: EstimatedRound,
    older: EstimatedRound,
    newer: EstimatedRound,
    settings: ProjectionSettings,
    change: Change | None,
) -> BelievedShares:
    """A share w of a change of mean square V that is pure noise adds w² V to the MSE."""
    if settings.weight is not None:
        return BelievedShares.untested(settings.weight, "projection.weight sets that share.")
    name, areas = next(iter(base.result.indicators)), slice(base.inputs.axis.areas)
    estimate, rmse = base.column(name)[areas], base.column(name, "rmse")[areas]
    # Without a bootstrap, areas are taken to be known to within a third of their spread.
    mse = np.mean(np.where(np.isnan(rmse), estimate.std() / 3, rmse) ** 2)
    implied = np.mean((newer.column(name) - older.column(name))[areas] ** 2)
    cautious = float(min(np.sqrt(MSE_AT_RISK * mse / implied), MOST_UNPROVEN)) if implied else 0.0
    if change is None or change.imagery_weight is None:
        basis = "That share is cautious, since no earlier round tests it."
        return BelievedShares.untested(cautious, basis)
    weight, se = change.imagery_weight
    proven = float(np.clip(weight - se, 0, 1))
    unproven = float(np.clip(weight + se, 0, cautious))
    basis = (
        f"Between the last two rounds, welfare followed {weight:.0%} of such change, with a "
        f"standard error of {se:.0%}."
    )
    share = max(proven, unproven)
    return BelievedShares(unproven, share, basis, min((weight - share) ** 2 + se**2, 1 / 3))


def _is_estimated(name: str, settings: ProjectionSettings, change: Change | None) -> bool:
    return settings.drift is None and bool(change and name in change.indicators)


def _drift(
    base: EstimatedRound,
    name: str,
    scale: IntervalScale,
    years: float,
    settings: ProjectionSettings,
    change: Change | None,
) -> Drift:
    """Areas and regions walk at random. The nation follows a trend of unknown slope."""
    unit, survey = 1.0, base.inputs.survey
    if scale is LOG:
        unit = PER_RATE["log"]
    elif scale is not ARCSINE:
        unit = PER_RATE["standard deviations"] * float(survey.welfare.std())
    own = (unit * (DRIFT if settings.drift is None else settings.drift)) ** 2
    area, region = (1 - REGIONAL_SHARE) * own, REGIONAL_SHARE * own
    stated = settings.national_drift
    trend = (unit * (NATIONAL_DRIFT if stated is None else stated)) ** 2
    seen = change.indicators[name].drift if change and name in change.indicators else None
    if change and seen:
        if settings.drift is None:
            area, region = seen.area / change.years, seen.region / change.years
        if stated is None:  # one observed trend counts as much as the default
            trend = (trend + seen.nation / change.years**2) / 2
    return Drift(area * years, region * years, trend * years**2)


def _added_variance(base: EstimatedRound, drift: Drift, anchor: Anchor | None) -> Floats:
    """(P,) An anchor's own error takes the place of the drift of what it pins."""
    axis = base.inputs.axis
    shared = np.full(axis.regions, drift.region + drift.nation)
    if anchor and anchor.is_national:
        shared[:] = drift.region + anchor.variance[0]
    elif anchor:
        shared = np.where(anchor.given, anchor.variance, shared)
    own = Groups(axis.area_region, axis.area_people, axis.regions).means(axis.share_of_region)
    weights = axis.people[axis.levels["region"]] / axis.people[-1]
    free = weights * ~anchor.given if anchor and not anchor.is_national else weights
    nation = free.sum() ** 2 * drift.nation + free**2 @ (drift.region + own * drift.area)
    if anchor and not anchor.is_national:
        nation += weights**2 @ np.where(anchor.given, anchor.variance, 0)
    regions = shared + own * drift.area
    return np.concatenate([shared[axis.area_region] + drift.area, regions, [nation]])


def _drifted(
    base: EstimatedRound,
    name: str,
    estimate: Floats,
    scale: IntervalScale,
    drift: Drift,
    anchor: Anchor | None,
    step: Floats,
) -> Floats | None:
    """(B, P) the joint draws that ranks come from, with the drift that the intervals have."""
    axis, rng = base.inputs.axis, base.inputs.random(DRIFT_STREAM)
    draws = moved_draws(base, name, estimate, np.ones(len(axis)))
    if draws is None:
        return None
    area, region, nation = (
        rng.standard_normal((len(draws), n)) for n in (axis.areas, axis.regions, 1)
    )
    common = anchor.variance[0] if anchor and anchor.is_national else drift.nation
    shared = np.sqrt(drift.region) * region + np.sqrt(common) * nation
    if anchor and not anchor.is_national:
        shared = np.where(anchor.given, np.sqrt(anchor.variance) * region, shared)
    noise = shared[:, axis.area_region] + np.sqrt(drift.area + step[: axis.areas] ** 2) * area
    return scale.back(scale.forward(draws) + np.array([axis.aggregate(it) for it in noise]))


def _widened(
    base: EstimatedRound, name: str, estimate: Floats, widening: Widening, anchor: Anchor | None
) -> MseEstimate:
    """What an anchor gives has the anchor's error alone."""
    old, rmse, *ends = (base.column(name, it) for it in ("estimate", "rmse", "lower", "upper"))
    if anchor:
        anchored, variance = anchor.anchored(base.inputs.axis)
        rmse, ends = np.where(anchored, 0, rmse), [np.where(anchored, old, it) for it in ends]
        widening = replace(widening, variance=np.where(anchored, variance, widening.variance))
    return widening.errors(old, MseEstimate(rmse, *ends), estimate)


def _note(shares: BelievedShares, years: float, is_estimated: bool, anchor: Anchor | None) -> Note:
    source = "the last two rounds showed" if is_estimated else "projection.drift assumes"
    message = (
        f"The projection believes {shares.relative:.0%} of the change that the newer imagery "
        f"implies. {shares.basis} Its intervals allow for {years:.1f} years of the drift that "
        f"{source}."
    )
    if anchor:
        message += f" It is anchored to the {anchor.name!r} in projection.anchor."
    return Note("projection", message, "info")
