"""What is estimated. To add an indicator, write its function and give it a line in a table."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from povertymap.estimators.data import Floats, Line, Survey
from povertymap.estimators.indicators import measures
from povertymap.inputs.errors import InputError
from povertymap.inputs.problems import suggestion

# A few losses leave a measure of inequality its meaning. More suggest an index with no true zero.
FEW = 0.05


@dataclass(frozen=True)
class Average:
    """The mean over people of `of(welfare, line)`. These add up across places."""

    name: str
    of: Callable[[Floats, Any], Floats]
    line: Floats  # (A,)
    is_rate: bool
    is_headcount: bool = False
    power: int | None = None  # of a poverty measure: 0 for the headcount, 1 for the gap


@dataclass(frozen=True)
class Statistic:
    """Any other function `of(welfare, weights, line)` of a place's distribution of welfare.

    `line` is a number, or an array like `welfare` in a place whose areas have different lines.
    """

    name: str
    of: Callable[[Floats, Floats, Any], float]
    line: Floats  # (A,)
    is_rate: bool = False
    floor: float = -np.inf  # for simulated welfare, under a transform that can reach zero


Indicator = Average | Statistic


def one_if_equal(lines: Floats) -> Any:
    """The `line` that a statistic is given for households with these lines."""
    return lines if np.ptp(lines) > 0 else float(lines[0])


def below(welfare: Floats, line: Any) -> Floats:
    """FGT(0) of each household: 1 strictly under the line, and otherwise 0."""
    return (welfare < line).astype(float)


def shortfall(welfare: Floats, line: Any, power: int) -> Floats:
    """Foster, Greer and Thorbecke's measure, which cannot pass 1."""
    return np.clip(1 - welfare / line, 0, 1) ** power


def itself(welfare: Floats, line: Any) -> Floats:
    """Each household's welfare, whose average is the indicator "mean"."""
    return welfare


# In the order of their powers.
POVERTY_MEASURES: dict[str, Callable[[Floats, Any], Floats]] = {
    "headcount": below,
    "gap": partial(shortfall, power=1),
    "severity": partial(shortfall, power=2),
}


@dataclass(frozen=True)
class Inequality:
    measure: measures.Measure
    takes_zero: bool
    tolerance: float  # the share of households that may be negative, or zero if it takes none


INEQUALITY = {
    "gini": Inequality(measures.Gini(), takes_zero=True, tolerance=FEW),
    "mld": Inequality(measures.MeanLogDeviation(), takes_zero=False, tolerance=0),
    "theil": Inequality(measures.Theil(), takes_zero=True, tolerance=0),
    "quintile_share": Inequality(measures.QuintileShare(), takes_zero=False, tolerance=FEW),
}


@dataclass(frozen=True)
class OwnFunction:
    """A user's function, whose faults are reported under its name."""

    name: str
    function: Callable[[Floats, Floats, Any], Any]

    def __call__(self, welfare: Floats, weights: Floats, line: Any) -> float:
        try:
            return float(self.function(welfare.copy(), weights.copy(), line))
        except Exception as error:
            raise InputError(
                f"The indicator {self.name!r} raised {type(error).__name__}. It must take "
                "(welfare, weights, line) and return one number. `line` is an array like "
                "`welfare` in a place whose areas have different lines, and NaN without a line."
            ) from error


def build_indicators(asked: tuple[Any, ...], survey: Survey, areas: int) -> tuple[Indicator, ...]:
    """The indicators that were asked for, poverty measures once for each line."""
    first_line = survey.lines[0].by_area if survey.lines else np.full(areas, np.nan)
    if survey.table:
        name, rate = survey.table.indicator, survey.table.is_rate
        return (Average(name, itself, first_line, rate, is_headcount=name.startswith("headcount")),)
    built: list[Indicator] = []
    for item in (item for k, item in enumerate(asked) if item not in asked[:k]):
        name = _name_of(item)
        if survey.binary:
            if item != "headcount":
                raise InputError(
                    f"The indicator {name!r} needs welfare, but the outcome is already 0 or 1. "
                    'Ask for "headcount" alone.'
                )
            built.append(Average(name, itself, first_line, is_rate=True, is_headcount=True))
        elif callable(item):
            built.append(Statistic(name, OwnFunction(name, item), first_line))
        elif name in POVERTY_MEASURES:
            if not survey.lines:
                raise InputError(f"The indicator {name!r} needs a poverty_line.")
            built += [_poverty_measure(name, line, survey) for line in survey.lines]
        elif name == "mean":
            built.append(Average(name, itself, first_line, is_rate=False))
        elif name in INEQUALITY:
            floor = _floor_for(name, survey.welfare)
            built.append(Statistic(name, INEQUALITY[name].measure, first_line, floor=floor))
        else:
            built.append(Statistic(name, measures.Quantile(_share_in(name)), first_line))
    for name, count in Counter(indicator.name for indicator in built).items():
        if count > 1:
            raise InputError(
                f"{count} of model.indicators are called {name!r}. Give each function its own "
                "name, with `def` or by setting `__name__`."
            )
    return tuple(built)


def _name_of(item: Any) -> str:
    if not callable(item):
        return str(item)
    name = getattr(item, "__name__", None) or getattr(item, "func", type(item)).__name__
    return "custom" if name == "<lambda>" else name


def _share_in(name: str) -> float:
    """The share of people below the quantile called `name`."""
    if name == "median":
        return 0.5
    if match := re.fullmatch(r"p([0-9]+(?:\.[0-9]+)?)", name):
        if not 0.01 <= float(match[1]) <= 99.99:
            raise InputError(
                f"The percentile {name!r} in model.indicators must be p0.01 to p99.99."
            )
        return float(match[1]) / 100
    known = [*POVERTY_MEASURES, "mean", "median", *INEQUALITY]
    nearest = "" if name[-1:].isdigit() else suggestion(name, known)
    hint = nearest or f" Use {', '.join(known)}, or a percentile such as p10."
    raise InputError(f"Unknown indicator {name!r} in model.indicators.{hint}")


def _floor_for(name: str, welfare: Floats) -> float:
    """The least welfare that a measure of inequality is given. Refuses where it has no meaning."""
    kind = INEQUALITY[name]
    unfit = int((welfare < 0 if kind.takes_zero else welfare <= 0).sum())
    if unfit > kind.tolerance * len(welfare) or welfare.sum() <= 0:
        fault = "below zero" if kind.takes_zero else "at or below zero"
        cause = "compares shares of total welfare" if kind.tolerance else "takes logs of welfare"
        found = f"{unfit:,} of {len(welfare):,} households are {fault}" if unfit else "all is zero"
        raise InputError(
            f"The indicator {name!r} {cause}, which has no meaning here: {found}. Take it out of "
            "model.indicators, or use a money measure. Percentiles such as p10 suit any welfare."
        )
    return min(float(welfare.min()), 0) if kind.takes_zero else float(welfare[welfare > 0].min())


def _poverty_measure(name: str, line: Line, survey: Survey) -> Average:
    is_headcount = name == "headcount"
    negative = int((survey.welfare < 0).sum())
    if not is_headcount and (negative or line.by_area.min() <= 0):
        fault = (
            f"the poverty line is not positive ({line.by_area.min():g})"
            if line.by_area.min() <= 0
            else f"welfare is not positive: {negative:,} households are below zero"
        )
        raise InputError(
            f"The indicator {name!r} is the shortfall as a share of the line, which has no meaning "
            f"here because {fault}. Take it out of model.indicators, or use a money measure."
        )
    label = f"{name}_{line.name}" if line.name else name
    power = list(POVERTY_MEASURES).index(name)
    return Average(label, POVERTY_MEASURES[name], line.by_area, True, is_headcount, power)
