"""What is estimated. To add an indicator, write its function and give it a line in a table."""

from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np

from povertymap.estimators.data import Floats, Line, Survey
from povertymap.inputs.errors import InputError


@dataclass(frozen=True)
class Average:
    """The mean over people of `of(welfare, line)`. These add up across places."""

    name: str
    of: Callable[[Floats, Any], Floats]
    line: Floats  # (A,)
    is_rate: bool
    is_headcount: bool = False


@dataclass(frozen=True)
class Statistic:
    """Any other function `of(welfare, weights, line)` of a place's distribution of welfare."""

    name: str
    of: Callable[[Floats, Floats, float], float]
    line: Floats  # (A,)
    is_rate: bool


Indicator = Average | Statistic


def below(welfare: Floats, line: Any) -> Floats:
    return (welfare < line).astype(float)


def shortfall(welfare: Floats, line: Any, power: int) -> Floats:
    """Foster, Greer and Thorbecke's measure, which cannot pass 1."""
    return np.clip(1 - welfare / line, 0, 1) ** power


def itself(welfare: Floats, line: Any) -> Floats:
    return welfare


POVERTY_MEASURES: dict[str, Callable[[Floats, Any], Floats]] = {
    "headcount": below,
    "gap": partial(shortfall, power=1),
    "severity": partial(shortfall, power=2),
}


def build_indicators(asked: tuple[Any, ...], survey: Survey, areas: int) -> tuple[Indicator, ...]:
    """The indicators that were asked for, poverty measures once for each line."""
    first_line = survey.lines[0].by_area if survey.lines else np.full(areas, np.nan)
    built: list[Indicator] = []
    for name in dict.fromkeys(asked):
        if survey.binary:
            if name != "headcount":
                raise InputError(
                    f"The indicator {name!r} needs welfare, but the outcome is already 0 or 1. "
                    'Ask for "headcount" alone.'
                )
            built.append(Average(name, itself, first_line, is_rate=True, is_headcount=True))
        elif name in POVERTY_MEASURES:
            if not survey.lines:
                raise InputError(f"The indicator {name!r} needs a poverty_line.")
            built += [_poverty_measure(name, line, survey) for line in survey.lines]
        elif name == "mean":
            built.append(Average(name, itself, first_line, is_rate=False))
        else:
            known = [*POVERTY_MEASURES, "mean"]
            nearest = get_close_matches(str(name), known, n=1)
            hint = f"Did you mean {nearest[0]!r}?" if nearest else f"Use {', '.join(known)}."
            raise InputError(f"Unknown indicator {name!r} in model.indicators. {hint}")
    return tuple(built)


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
    return Average(label, POVERTY_MEASURES[name], line.by_area, True, is_headcount)
