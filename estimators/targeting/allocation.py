"""Rules that choose areas or share out a budget, and how well the result targets the poor.

Within an area, those who are served are taken to be no poorer than the rest. Sizes may be (K, 1)
arrays, for K programmes at once; results then have that leading axis.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from povertymap.estimators.data import Floats
from povertymap.estimators.targeting.ranks import rank_of

Rule = Literal["poorest", "poor", "gap"]
Size = float | Floats
NOTHING = 1e-12  # of a budget


@dataclass(frozen=True)
class Figures:
    """(A,) what a rule goes by."""

    rate: Floats
    gap: Floats | None = None

    def need(self, rule: Rule) -> Floats:
        """(A,) for each person."""
        found = {"poorest": np.ones_like(self.rate), "poor": self.rate, "gap": self.gap}[rule]
        assert found is not None
        return np.maximum(found, 1e-15)  # what the others cannot take must have somewhere to go


@dataclass(frozen=True)
class Areas:
    people: Floats  # (A,)
    own: Figures
    regional: Figures  # the survey's, for each area's region
    draws: Floats  # (B, A) of the true rates


@dataclass(frozen=True)
class Programme:
    rule: Rule = "poorest"
    areas: Size | None = None  # only so many of the poorest take part
    people: Size | None = None  # who can be served; None serves everyone in the areas taking part
    budget: float | None = None  # with `people`, each of them costs budget / people
    floor: float = 0.0  # the least money for an area that takes part


@dataclass(frozen=True)
class Allocation:
    served: Floats  # (A,) people
    money: Floats | None  # (A,)


def fill_in_order(priority: Floats, capacity: Floats, total: Size) -> Floats:
    """(A,) `total`, from the highest priority down. Equals are filled to the same share."""
    tier = np.unique(-priority, return_inverse=True)[1]
    tiers = np.bincount(tier, capacity)
    filled = np.clip((total - (tiers.cumsum() - tiers)) / np.maximum(tiers, 1e-300), 0, 1)
    return capacity * np.round(filled, 12)[..., tier]


def share_out(need: Floats, least: Floats, most: Floats, total: Size) -> Floats:
    """(A,) clip(k need, least, most), with the k at which they add up to `total` if any does.

    The sum is linear in k between the points at which an area leaves its floor or meets its cap.
    """
    needy = need > 0
    points = np.concatenate([least[needy], most[needy]]) / np.tile(need[needy], 2)
    order = np.argsort(points)
    fixed = least.sum() + np.concatenate([-least[needy], most[needy]])[order].cumsum()
    # The need of the areas between their limits, summed from the far end, where it is tiny.
    step = np.concatenate([need[needy], -need[needy]])[order]
    free = np.append(-step[:0:-1].cumsum()[::-1], 0)
    sums = np.maximum.accumulate(fixed + free * points[order])
    return np.clip(np.interp(total, sums, points[order]) * need, least, most)


def allocate(programme: Programme, areas: Areas) -> Allocation:
    """(A,) people served and money, by the areas' own estimates."""
    return _allocate(programme, areas.people, areas.own, _chosen(programme, areas))


def allocate_by_regions(programme: Programme, areas: Areas) -> Allocation:
    """By the survey's regions alone, taking as many people from the poorest regions."""
    taking_part = (_chosen(programme, areas) * areas.people).sum(axis=-1, keepdims=True)
    part = fill_in_order(areas.regional.rate, areas.people, taking_part) / areas.people
    return _allocate(programme, areas.people, areas.regional, part)


def _chosen(programme: Programme, areas: Areas) -> Floats:
    last = np.inf if programme.areas is None else programme.areas
    return (rank_of(areas.own.rate) <= last).astype(float)


def _allocate(programme: Programme, people: Floats, figures: Figures, part: Floats) -> Allocation:
    """`part` (A,) is the share of each area that takes part."""
    capacity, budget, total = part * people, programme.budget, programme.people
    need, floors = capacity * figures.need(programme.rule), programme.floor * part
    if budget and floors.sum() > budget:  # regions can have more areas than were chosen
        floors *= budget / floors.sum()
    if total is None:
        if not budget:
            return Allocation(capacity, None)
        money = share_out(need, floors, np.full_like(need, budget), budget)
        return Allocation(np.where(money > NOTHING * budget, capacity, 0), money)
    cost = (budget or 1.0) / total
    least = np.minimum(floors / cost, capacity) if programme.floor else 0 * capacity
    if programme.rule == "poorest":
        served = least + fill_in_order(figures.rate, capacity - least, total - least.sum())
    else:
        served = share_out(need, least, capacity, total)
    return Allocation(served, served * cost if budget else None)


def measures(allocation: Allocation, people: Floats, rates: Floats) -> dict[str, Floats]:
    """(B,) each, if the true rates are (B, A) `rates`.

    The exclusion error is the share of the poor who are not served, and the inclusion error the
    share of those served who are not poor.
    """
    served, money = allocation.served, allocation.money
    reached = served @ rates.T
    reach = reached / np.maximum(rates @ people, 1e-300)
    found = {
        "reach": reach,
        "exclusion_error": 1 - reach,
        "inclusion_error": 1 - reached / served.sum(axis=-1, keepdims=True),
    }
    if money is not None:
        found["money_to_poor"] = money @ rates.T / money.sum(axis=-1, keepdims=True)
    return found


def performance(programme: Programme, areas: Areas) -> dict[str, Floats]:
    """(3,) the expected value and 95% limits of each measure, and of its gain over regions.

    A single draw gives no limits.
    """
    own, regional = (
        measures(way(programme, areas), areas.people, areas.draws)
        for way in (allocate, allocate_by_regions)
    )
    for name in ("reach", "money_to_poor"):
        if name in own:
            own[f"{name}_by_regions"] = regional[name]
            own[f"{name}_gain"] = own[name] - regional[name]
    return {name: _with_limits(draws) for name, draws in own.items()}


def _with_limits(draws: Floats) -> Floats:
    limits = np.quantile(draws, [0.025, 0.975], axis=-1, method="weibull")
    return np.array([draws.mean(axis=-1), *limits * (1 if draws.shape[-1] > 1 else np.nan)])
