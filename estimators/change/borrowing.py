"""Levels that borrow strength from the round before.

The joint model is asked for the later round twice, with and without the earlier survey. What that
survey adds is added to the method's own estimates, and the variance that it removes is taken from
their MSE. Regions and the nation stay as they were.
"""

from dataclasses import replace

import numpy as np

from povertymap.estimators.benchmarking.scales import Groups
from povertymap.estimators.change.estimate import EstimatedRound
from povertymap.estimators.change.moving import (
    Widening,
    made_coherent,
    moved_draws,
    shifts_for,
    with_estimates,
)
from povertymap.estimators.change.results import Change
from povertymap.estimators.data import Floats
from povertymap.estimators.mse.intervals import MseEstimate, choose_scale
from povertymap.estimators.results import Result
from povertymap.inputs.errors import Note, examples


def borrow_strength(later: EstimatedRound, change: Change, since: str) -> Result:
    """The later round's result, with each area shifted and its MSE less the variance saved.

    `change` must have been estimated `for_borrowing`. `since` names the earlier round.
    """
    axis, areas = later.inputs.axis, slice(later.inputs.axis.areas)
    regions = Groups(axis.area_region, axis.area_people, axis.regions)
    gains = {name: it.gain for name, it in change.indicators.items() if it.gain}
    if not gains:
        return replace(later.result, notes=(*later.result.notes, nothing_borrowed(since)))
    moved = {name: later.column(name) for name in later.result.indicators}
    narrower = {name: np.ones(len(axis)) for name in moved}
    for name, gain in gains.items():
        own, is_rate = moved[name][areas].copy(), later.result.indicators[name].is_rate
        new = own + gain.shift
        if is_rate or (own > 0).all():
            new = np.clip(new, own / 4, (3 + own) / 4 if is_rate else None)
        moved[name][areas] = shifts_for(is_rate, new).onto(new, regions.means(own), regions)
        total = np.fmax(later.column(name, "rmse")[areas] ** 2, gain.variance_alone)
        saved = np.maximum(gain.variance_alone - gain.variance_together, 0)
        narrower[name][areas] = np.sqrt(1 - saved / np.where(total > 0, total, np.inf))
    moved = made_coherent(later, moved)
    errors = {name: _narrowed(later, name, moved[name], narrower[name]) for name in moved}
    draws = {name: moved_draws(later, name, moved[name], narrower[name]) for name in moved}
    is_symmetric, widenings = later.inputs.spec.intervals == "symmetric", {}
    for name, each in later.result.indicators.items():  # groups and sub-areas keep their errors
        scale = choose_scale(each.is_rate, moved[name], later.column(name))
        widenings[name] = Widening(scale, np.zeros(len(axis)), is_symmetric)
    result = with_estimates(later, moved, errors, draws, widenings)
    message = f"The areas' {examples(gains)} borrow strength from round {since}."
    return replace(result, notes=(*result.notes, Note("change", message, "info")))


def nothing_borrowed(since: str | None) -> Note:
    """The warning for when round `since`, or None, cannot lend strength."""
    source = f"round {since} gives" if since else "there is no earlier round, and so"
    message = f"`borrow_strength` is set, but {source} no modelled change. Nothing was borrowed."
    return Note("change", message)


def _narrowed(later: EstimatedRound, name: str, new: Floats, factor: Floats) -> MseEstimate:
    old, rmse, *ends = (later.column(name, it) for it in ("estimate", "rmse", "lower", "upper"))
    is_bounded = later.inputs.spec.intervals != "symmetric"
    is_rate = later.result.indicators[name].is_rate
    scale = choose_scale(is_rate and is_bounded, new, old, *ends, np.array(float(is_bounded)))
    lower, upper = (
        scale.back(scale.forward(new) + factor * (scale.forward(it) - scale.forward(old)))
        for it in ends
    )
    return MseEstimate(factor * rmse, lower, upper)
