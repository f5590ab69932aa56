"""The grade of an estimate: reliable, caution or unreliable."""

import numpy as np
from numpy.typing import NDArray

from povertymap.estimators.data import Floats
from povertymap.estimators.results import Result
from povertymap.inputs.project.publication import ReportSettings
from povertymap.report.indicators import split_line

GRADES = ("reliable", "caution", "unreliable")
ROUNDING_ERROR = 1e-12


def coefficient_of_variation(estimate: Floats, error: Floats) -> Floats:
    """The error over the size of the estimate; NaN where the estimate is zero."""
    size = np.abs(estimate)
    return np.divide(error, size, out=np.full(size.shape, np.nan), where=size > 0)


def usable_error(estimate: Floats, error: Floats) -> Floats:
    """NaN in place of an error of zero, which only says that a sample had no variation."""
    return np.where(error > ROUNDING_ERROR * np.abs(estimate), error, np.nan)


def share_of_headcount(result: Result, indicator: str) -> float:
    """How large an indicator is beside the headcount at its line, nationally.

    That is 1 for a headcount, less for a gap or a severity, and 0 where there is no such ratio.
    """
    parts = split_line(indicator)
    if parts is None:
        return 0.0
    family, line = parts
    if family == "headcount":
        return 1.0
    headcount = result.indicators.get(f"headcount_{line}" if line else "headcount")
    if headcount is None:
        return 0.0
    share = float(headcount.levels["nation"].estimate[0])
    own = float(result.indicators[indicator].levels["nation"].estimate[0])
    return min(own / share, 1.0) if share > 0 and own > 0 else 0.0


def low_value(result: Result, indicator: str, settings: ReportSettings) -> float:
    """The value under which an indicator is graded on its absolute error, and not its CV."""
    return settings.low_rate * share_of_headcount(result, indicator)


def grade(
    estimate: Floats, error: Floats, low: float, settings: ReportSettings
) -> NDArray[np.str_]:
    """Grade the error against the estimate, or against `low` where the estimate is under it.

    An estimate with no usable error cannot be shown to be reliable, so it is unreliable.
    """
    relative = coefficient_of_variation(
        np.maximum(np.abs(estimate), low), usable_error(estimate, error)
    )
    within = [relative <= settings.caution_cv, relative <= settings.unreliable_cv]
    return np.select(within, GRADES[:2], GRADES[2])
