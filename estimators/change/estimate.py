"""Change between two rounds on one map, whatever method gave their levels."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from povertymap.estimators.benchmarking.scales import Groups
from povertymap.estimators.benchmarking.targets import Targets
from povertymap.estimators.change.columns import Columns
from povertymap.estimators.change.from_areas import FEWEST_AREAS, area_replicates, has_households
from povertymap.estimators.change.from_households import household_replicates
from povertymap.estimators.change.panel import Panel, direct_change
from povertymap.estimators.change.replicates import CHANGE_STREAM, JointReplicates
from povertymap.estimators.change.results import BorrowedStrength, Change, Drift, IndicatorChange
from povertymap.estimators.data import Floats
from povertymap.estimators.indicators.definitions import Average
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mse.intervals import PLAIN, choose_scale
from povertymap.estimators.results import Result
from povertymap.inputs.errors import Note

NORMAL_DEGREES = 1e6  # degrees of freedom that make Student's t the normal


@dataclass(frozen=True)
class EstimatedRound:
    inputs: EstimationInputs
    result: Result

    def column(self, name: str, key: str = "estimate") -> Floats:
        """(P,) one column of one indicator's `Estimates`."""
        levels = self.result.indicators[name].levels.values()
        return np.concatenate([getattr(it, key) for it in levels])


def estimate_change(
    earlier: EstimatedRound,
    later: EstimatedRound,
    names: Sequence[str],
    years: float,
    *,
    panel: Panel | None = None,
    held: Collection[str] = (),
    for_borrowing: bool = False,
) -> Change:
    """The change in each indicator of `names`, which both rounds must have.

    Layers that are `held` in projections play no part in `Change.imagery_weight`.
    """
    rounds = (earlier.inputs, later.inputs)
    direct = {name: direct_change(rounds, name, panel) for name in names}
    households = np.minimum(*(it.direct.households for it in rounds))
    degrees = np.maximum(np.maximum(*(it.direct.degrees for it in rounds)), 1).astype(float)
    degrees = degrees if all(map(has_households, rounds)) else NORMAL_DEGREES + degrees
    if later.inputs.spec.method == "direct":
        found = {k: _summary(later, k, it[0], it[1], degrees, it) for k, it in direct.items()}
        return Change(found, households, years)

    with threadpool_limits(1):
        joint = _joint(earlier, later, direct, panel, held, for_borrowing)
    found = {
        name: _from_replicates(earlier, later, name, joint[name], direct[name], degrees)
        for name in names
        if name in joint
    }
    notes = tuple(_too_few(name) for name in names if name not in joint)
    if not found:
        return Change({}, households, years, notes)
    first = joint[next(iter(found))]
    return Change(found, households, years, notes, first.persistence, first.imagery_weight)


def _joint(
    earlier: EstimatedRound,
    later: EstimatedRound,
    direct: dict[str, tuple[Floats, Floats, Floats]],
    panel: Panel | None,
    held: Collection[str],
    also_alone: bool,
) -> dict[str, JointReplicates]:
    rounds, areas = (earlier.inputs, later.inputs), slice(later.inputs.axis.areas)
    columns, joint = Columns.of_subareas(*rounds, held), {}
    modelled = {k: np.array([it.column(k)[areas] for it in (earlier, later)]) for k in direct}
    alike = all(map(has_households, rounds)) and rounds[0].survey.binary == rounds[1].survey.binary
    averages = [name for name in direct if alike and _adds_up(later, name)]
    if averages:
        found = household_replicates(
            rounds, averages, modelled[averages[0]], columns, panel, also_alone=also_alone
        )
        joint = dict.fromkeys(averages, found)
    for name in (it for it in direct if it not in averages):
        given = (rounds, name, modelled[name], columns.by_area(), direct[name][2][areas])
        if own := area_replicates(*given, also_alone=also_alone and _adds_up(later, name)):
            joint[name] = own
    return joint


def _adds_up(each: EstimatedRound, name: str) -> bool:
    return any(it.name == name and isinstance(it, Average) for it in each.inputs.indicators)


def _from_replicates(
    earlier: EstimatedRound,
    later: EstimatedRound,
    name: str,
    joint: JointReplicates,
    direct: tuple[Floats, Floats, Floats],
    degrees: Floats,
) -> IndicatorChange:
    axis, levels = later.inputs.axis, joint.levels[name]
    regions = Groups(axis.area_region, axis.area_people, axis.regions)
    nation = Groups(np.zeros(axis.areas, np.intp), axis.area_people, 1)
    drawn, freedom = levels[:, 1] - levels[:, 0], np.full(len(axis), NORMAL_DEGREES)
    if not _adds_up(later, name):
        change, rmse = direct[0].copy(), direct[1].copy()
        change[: axis.areas], rmse[: axis.areas] = drawn.mean(axis=0), drawn.std(axis=0)
        freedom[axis.areas :] = degrees[axis.areas :]
    else:
        if target := _target(earlier, later, name, direct):
            drawn = _benchmarked(
                drawn, later, name, regions if len(target[0]) > 1 else nation, *target
            )
            freedom[-1] = degrees[-1]
        places = np.hstack([drawn, regions.means(drawn), nation.means(drawn)])
        change, rmse = places.mean(axis=0), places.std(axis=0)
    drift = _drift(later, name, levels[:, 0], drawn, regions, nation)
    alone = joint.later_only.get(name)
    gain = None if alone is None else _gain(alone[:, 1], levels[:, 1], regions)
    return _summary(later, name, change, rmse, freedom, direct, drift, gain)


def _target(
    earlier: EstimatedRound,
    later: EstimatedRound,
    name: str,
    direct: tuple[Floats, Floats, Floats],
) -> tuple[Floats, Floats] | None:
    """The difference of the benchmarked figures that change must agree with, and its error.

    That is the nation's, or every region's where both rounds have official figures for them all.
    """
    if later.inputs.spec.benchmark == "none":
        return None
    axis, correlation = later.inputs.axis, direct[2]
    difference = later.column(name) - earlier.column(name)
    (one, by_region), (two, also) = (_official_errors(it, name) for it in (earlier, later))
    if by_region is not None and also is not None and later.inputs.spec.benchmark_to == "region":
        rows = axis.levels["region"]
        se = np.sqrt(by_region**2 + also**2 - 2 * correlation[rows] * by_region * also)
        return difference[rows], se
    se = direct[1][-1:]
    if any(it.result.indicators[name].official for it in (earlier, later)):
        se = np.sqrt([one**2 + two**2 - 2 * correlation[-1] * one * two])
    return (difference[-1:], se) if np.isfinite(difference[-1] + se).all() else None


def _official_errors(each: EstimatedRound, name: str) -> tuple[float, Floats | None]:
    """The standard error of the national figure, and (R,) those of regions if all are official."""
    if not each.result.indicators[name].official:
        return float(each.column(name, "direct_se")[-1]), None
    targets = Targets.of(each.inputs)
    i = [it.name for it in each.inputs.indicators].index(name)
    se, shares = np.nan_to_num(targets.se[i]), targets.domains.total / targets.domains.total.sum()
    whole = np.array_equal(np.sort(targets.region), np.arange(each.inputs.axis.regions))
    is_stated = whole and (targets.official[i] & (se > 0)).all()
    return float(np.linalg.norm(shares * se)), se[np.argsort(targets.region)] if is_stated else None


def _benchmarked(
    drawn: Floats, later: EstimatedRound, name: str, groups: Groups, figure: Floats, se: Floats
) -> Floats:
    """(B, A) moved so that each group's change has the mean `figure` and the spread `se`.

    An area takes its part as it would take a shift in welfare: little where few are poor.
    """
    level = later.column(name)[: len(groups.of)]
    slope = level if (level > 0).all() else np.ones_like(level)
    if later.result.indicators[name].is_rate:
        slope = stats.norm.pdf(stats.norm.ppf(np.clip(level, 1e-4, 1 - 1e-4)))
    half = later.inputs.random(CHANGE_STREAM, 3).standard_normal((len(drawn) // 2, groups.count))
    if groups.count <= len(half):  # uncorrelated, so that the nation's error is exact too
        half = np.linalg.qr(half)[0]
    normal = np.stack([half, -half], axis=1).reshape(len(drawn), -1)
    missing = figure + se * normal / normal.std(axis=0) - groups.means(drawn)
    return drawn + slope * (missing / groups.means(slope))[:, groups.of]


def _drift(
    later: EstimatedRound, name: str, start: Floats, drawn: Floats, regions: Groups, nation: Groups
) -> Drift:
    scale = choose_scale(later.result.indicators[name].is_rate, later.column(name))
    ends = np.array([start, start + drawn])
    if scale is not PLAIN:
        ends = np.maximum(ends, 0 if later.result.indicators[name].is_rate else start.mean(0) / 10)
    moved = scale.forward(ends[1]) - scale.forward(ends[0])
    regional, national = regions.means(moved), nation.means(moved)
    parts = (moved - regional[:, regions.of], regional - national, national)
    return Drift(*(float(np.mean(it**2)) for it in parts))


def _gain(alone: Floats, together: Floats, regions: Groups) -> BorrowedStrength:
    one, two = (it - regions.means(it)[:, regions.of] for it in (alone, together))
    return BorrowedStrength((two - one).mean(axis=0), one.var(axis=0), two.var(axis=0))


def _summary(
    later: EstimatedRound,
    name: str,
    change: Floats,
    rmse: Floats,
    degrees: Floats,
    direct: tuple[Floats, Floats, Floats],
    drift: Drift | None = None,
    gain: BorrowedStrength | None = None,
) -> IndicatorChange:
    """A sample with no spread, such as one with nobody poor, gives no interval."""
    rmse = np.where(rmse > 0, rmse, np.nan)
    half = stats.t.ppf(0.975, degrees) * rmse
    bound = 1 if later.result.indicators[name].is_rate else np.inf
    lower, upper = np.clip([change - half, change + half], -bound, bound)
    p_fall = stats.t.cdf(-change / rmse, degrees)
    return IndicatorChange(change, rmse, lower, upper, p_fall, direct[0], direct[1], drift, gain)


def _too_few(name: str) -> Note:
    message = (
        f"No change is published for {name!r}: it needs direct estimates with standard errors "
        f"for at least {FEWEST_AREAS} areas in each round."
    )
    return Note("change", message)
