"""Box-Cox and the shifted log, with the parameter chosen by REML or for zero skewness."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from povertymap.estimators.data import Floats
from povertymap.estimators.transforms.base import Transform
from povertymap.estimators.transforms.parameter_search import ParameterSearch
from povertymap.estimators.transforms.plain import Log
from povertymap.inputs.errors import Note

POWERS = (-1.0, 2.0)
# The poorest household's shifted welfare, over the sample's spread. The likelihood of a shift is
# unbounded as that nears zero, and at the far end the log is as good as straight.
OFFSETS = (1e-3, 1e2)
# A negative power sends finite scores to infinite welfare, so welfare stops this far above the
# richest household's.
CEILING = 10.0


@dataclass(frozen=True)
class BoxCox(Transform):
    """(((welfare + shift) / unit)^power - 1) / power, or the log where the power is 0."""

    power: float
    shift: float
    unit: float
    ceiling: float  # of (welfare + shift) / unit
    notes: tuple[Note, ...] = ()

    def forward(self, welfare: Floats) -> Floats:
        relative = (welfare + self.shift) / self.unit
        return np.where(relative > 0, special.boxcox(np.abs(relative), self.power), -np.inf)

    def inverse(self, scores: Floats) -> Floats:
        limits = special.boxcox([1e-12, self.ceiling], self.power)
        relative = special.inv_boxcox(np.clip(scores, *limits), self.power)
        return self.unit * np.fmax(relative, 0) - self.shift

    @property
    def parameters(self) -> Mapping[str, float]:
        shift = {"shift": self.shift} if self.shift else {}
        return {"lambda": self.power, **shift, "welfare_unit": self.unit}


@dataclass(frozen=True)
class LogShift(Log):
    notes: tuple[Note, ...] = ()

    @property
    def parameters(self) -> Mapping[str, float]:
        return {"shift": self.shift}


def box_cox(search: ParameterSearch) -> BoxCox:
    """The Box-Cox transform at the power that suits the sample best."""
    welfare, notes = search.welfare, []
    shift = 0.0 if welfare.min() > 0 else float(0.01 * _spread(welfare) - welfare.min())
    if shift:
        message = (
            f"{(welfare <= 0).sum():,} households have welfare of zero or less, so all welfare is "
            "shifted above zero for the Box-Cox transform. Estimates are in the original units."
        )
        notes.append(Note("transform", message, "info"))
    unit = _geometric_mean(welfare + shift)
    family = BoxCox(0.0, shift, unit, CEILING * float(welfare.max() + shift) / unit)
    power = search.choose(lambda power: replace(family, power=power).forward(welfare), *POWERS)
    if power in POWERS:
        notes.append(_at_the_end(f"Box-Cox power, {power:g},"))
    return replace(family, power=power, notes=tuple(notes))


def log_shift(search: ParameterSearch) -> LogShift:
    """log(welfare + shift), at the shift that suits the sample best."""
    least, spread = float(search.welfare.min()), _spread(search.welfare)
    above = (search.welfare - least) / spread

    def scores_at(log_offset: float) -> Floats:
        shifted = above + np.exp(log_offset)
        return _geometric_mean(shifted) * np.log(shifted)

    ends = np.log(OFFSETS)
    log_offset = search.choose(scores_at, *ends)
    notes = (_at_the_end("shift of the log"),) if log_offset in ends else ()
    return LogShift(float(spread * np.exp(log_offset) - least), notes)


def _spread(welfare: Floats) -> float:
    """The typical distance above the poorest household, so that shifts follow the currency."""
    return float(np.median(welfare[welfare > welfare.min()]) - welfare.min())


def _geometric_mean(values: Floats) -> float:
    return float(np.exp(np.log(values).mean()))


def _at_the_end(what: str) -> Note:
    message = (
        f"The best {what} is at the end of its range, so the errors are probably still skewed. "
        'Compare with model.transform = "ordered_quantile".'
    )
    return Note("transform", message)
