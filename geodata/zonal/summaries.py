"""Statistics by zone that are computed tile by tile and merged."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from povertymap.geodata.limits import MOST_CLASSES, MOST_VALUES_FOR_QUANTILES
from povertymap.geodata.vectors.projection import Floats, Ints
from povertymap.geodata.zonal.fractions import Cells, totals
from povertymap.inputs.errors import InputError, examples

STATS = ("mean", "sum", "min", "max", "std", "median", "share_above")
CLASS_SHARES = "class_shares"

_ENTRIES_AT_ONCE = 16_384  # so that every pass over them stays in the processor's cache
_PERCENTILE = re.compile(r"p([1-9][0-9]?)")

# The distinct values of some zones, in order of zone and then value, and the weight of each.
Distribution = tuple[Ints, Floats, Floats]


def quantile_level(stat: str) -> float | None:
    """0.9 for "p90", 0.5 for "median", and None for a statistic that is no quantile."""
    found = _PERCENTILE.fullmatch("p50" if stat == "median" else stat)
    return int(found[1]) / 100 if found else None


@dataclass(frozen=True)
class Request:
    stats: tuple[str, ...]
    threshold: float | None = None

    @property
    def levels(self) -> dict[str, float]:
        return {stat: level for stat in self.stats if (level := quantile_level(stat))}


@dataclass
class Partial:
    """What one tile adds to the zones that it touches."""

    zones: Ints
    sums: dict[str | int, Floats]  # whole-number keys are classes
    extremes: dict[str, Floats] = field(default_factory=dict)
    distribution: Distribution | None = None


def summarise(cells: Cells, values: Floats, request: Request, file: str) -> Partial:
    """`values` has one for each entry of `cells`, and NaN for a gap."""
    pieces = [_sums(values[at], cells.weight[at], edges, request) for at, edges in _pieces(cells)]
    sums = {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}
    partial = Partial(cells.zones, sums)
    for stat, extreme in ("min", np.fmin), ("max", np.fmax):
        if stat in request.stats:
            counted = np.where(cells.weight > 0, values, np.nan)
            partial.extremes[stat] = extreme.reduceat(counted, cells.starts)
    if CLASS_SHARES in request.stats:
        sums.update(_class_weights(cells, values, ~np.isnan(values), file))
    if request.levels:
        zone, keep = np.repeat(cells.zones, cells.counts), (cells.weight > 0) & ~np.isnan(values)
        partial.distribution = distinct(zone[keep], values[keep], cells.weight[keep])
    return partial


def _pieces(cells: Cells) -> Iterator[tuple[slice, Ints]]:
    """The entries of a few whole zones at a time, and where in those each starts and ends."""
    firsts = np.flatnonzero(np.diff(cells.starts // _ENTRIES_AT_ONCE, prepend=-1)).tolist()
    edges = np.append(cells.starts, len(cells.pixel))
    for first, stop in pairwise([*firsts, len(cells.starts)]):
        yield slice(edges[first], edges[stop]), edges[first : stop + 1] - edges[first]


def _sums(values: Floats, weight: Floats, edges: Ints, request: Request) -> dict[str | int, Floats]:
    starts, gaps = edges[:-1], np.isnan(values)
    if gaps.any():
        weight, values = np.where(gaps, 0, weight), np.where(gaps, 0, values)
    sums: dict[str | int, Floats] = {
        "weight": np.add.reduceat(weight, starts),
        "sum": np.add.reduceat(weight * values, starts),
    }
    if "std" in request.stats:
        squares = ratio(sums["sum"], sums["weight"], 0).repeat(edges[1:] - starts)
        squares -= values
        squares *= squares
        squares *= weight
        sums["squares"] = np.add.reduceat(squares, starts)
    if "share_above" in request.stats and request.threshold is not None:
        sums["above"] = np.add.reduceat(weight * (values > request.threshold), starts)
    return sums


def _class_weights(
    cells: Cells, values: Floats, known: np.ndarray, file: str
) -> dict[str | int, Floats]:
    values = values[known]
    codes = np.unique(values)
    if len(codes) > MOST_CLASSES or (codes != np.round(codes)).any():
        raise InputError(
            f"{file} does not look like classes, which are at most {MOST_CLASSES} whole numbers: "
            f'it holds {examples(codes)}. Remove kind = "classes" if it is continuous.'
        )
    count = len(cells.zones)
    cell = np.searchsorted(codes, values) * count + np.repeat(np.arange(count), cells.counts)[known]
    weights = totals(cell, cells.weight[known], len(codes) * count).reshape(-1, count)
    return {int(code): row for code, row in zip(codes, weights, strict=True)}


class Summary:
    """One column's running totals over all zones."""

    def __init__(self, zones: int, request: Request, file: str) -> None:
        self._request, self._file = request, file
        self._sums: dict[str | int, Floats] = defaultdict(lambda: np.zeros(zones))
        self._found = {stat: np.full(zones, np.nan) for stat in ("min", "max", *request.levels)}
        self._pending: list[Distribution] = []

    def add(self, partial: Partial) -> None:
        at, sums, new = partial.zones, self._sums, partial.sums
        if "squares" in new:  # Chan's update, which loses no digits to a large mean
            before, added = sums["weight"][at], new["weight"]
            shift = ratio(new["sum"], added, 0) - ratio(sums["sum"][at], before, 0)
            sums["squares"][at] += shift**2 * ratio(before * added, before + added, 0)
        for key, values in new.items():
            sums[key][at] += values
        for stat, values in partial.extremes.items():
            extreme = np.fmin if stat == "min" else np.fmax
            self._found[stat][at] = extreme(self._found[stat][at], values)
        if partial.distribution is not None:
            self._pending.append(partial.distribution)

    def settle(self, complete: np.ndarray) -> None:
        """Take the quantiles of the zones that no later tile touches, and forget their values."""
        done, waiting = [], []
        for zone, value, weight in self._pending:
            now = complete[zone]
            if now.any():
                done.append((zone[now], value[now], weight[now]))
                zone, value, weight = zone[~now], value[~now], weight[~now]
            if len(zone):
                waiting.append((zone, value, weight))
        self._pending = waiting
        if sum(len(part[0]) for part in (*waiting, *done)) > MOST_VALUES_FOR_QUANTILES:
            raise InputError(
                f"Quantiles of {self._file} would hold more than {MOST_VALUES_FOR_QUANTILES:,} "
                "pixels at once. Drop them from `stats`, or use smaller sub-areas or larger pixels."
            )
        if done:
            merged = distinct(*(np.concatenate(part) for part in zip(*done, strict=True)))
            for stat, level in self._request.levels.items():
                self._found[stat][np.unique(merged[0])] = quantile(merged, level)

    @property
    def weight(self) -> Floats:
        return self._sums["weight"]

    def stat(self, name: str) -> Floats:
        """NaN for a zone with no valid pixel."""
        if name in self._found:
            return self._found[name]
        if name == "sum":
            return np.where(self.weight > 0, self._sums["sum"], np.nan)
        key = {"mean": "sum", "std": "squares", "share_above": "above"}[name]
        share = ratio(self._sums[key], self.weight)
        return np.sqrt(share) if name == "std" else share

    @property
    def classes(self) -> list[int]:
        return sorted(key for key in self._sums if isinstance(key, int))

    def share(self, codes: Sequence[int]) -> Floats:
        weights = (self._sums[code] for code in set(codes) if code in self._sums)
        return ratio(sum(weights, np.zeros_like(self.weight)), self.weight)


def ratio(top: Floats, bottom: Floats, otherwise: float = np.nan) -> Floats:
    """top / bottom, and `otherwise` where bottom is not positive."""
    return np.divide(top, bottom, out=np.full(np.shape(top), float(otherwise)), where=bottom > 0)


def distinct(zone: Ints, value: Floats, weight: Floats) -> Distribution:
    """Each pair of zone and value once, in order, with its total weight."""
    order = np.lexsort((value, zone))
    zone, value = zone[order], value[order]
    opens = np.flatnonzero((np.diff(zone, prepend=-1) != 0) | (np.diff(value, prepend=np.nan) != 0))
    return zone[opens], value[opens], np.add.reduceat(weight[order], opens)


def quantile(distribution: Distribution, level: float) -> Floats:
    """Each zone's inverse distribution function, averaged where it is flat."""
    zone, value, weight = distribution
    opens = np.flatnonzero(np.diff(zone, prepend=-1))
    counts = np.diff(opens, append=len(zone))
    reached = np.cumsum(weight / np.repeat(np.add.reduceat(weight, opens), counts))
    target = np.append(0, reached)[opens] + level
    below, above = (np.searchsorted(reached, target + slack) for slack in (-1e-9, 1e-9))
    return (value[below] + value[above]) / 2
