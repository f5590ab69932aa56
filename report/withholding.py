"""Blank the direct estimates that rest on too few households.

Every output is built from the result that `withhold` returns, so none can show what it removed.
"""

from dataclasses import fields, replace

import numpy as np

from povertymap.estimators.data import Flags
from povertymap.estimators.results import Estimates, Level, Result, SampleSizes
from povertymap.inputs.project.publication import ReportSettings

DIRECT_FIELDS = ("direct", "direct_se", "direct_se_ht")


def thin_places(result: Result, level: Level, settings: ReportSettings) -> Flags:
    """Places that were surveyed, but with fewer than `min_households`."""
    return _thin(result.sizes[level], settings)


def _thin(sizes: SampleSizes, settings: ReportSettings) -> Flags:
    return (sizes.households > 0) & (sizes.households < settings.min_households)


def withhold(result: Result, settings: ReportSettings) -> Result:
    """The result without the direct estimates of places and groups with too few households."""
    is_direct = result.settings.get("method") == "direct"
    indicators = {}
    for key, indicator in result.indicators.items():
        levels = {
            level: _blank(estimates, thin_places(result, level, settings), is_direct)
            for level, estimates in indicator.levels.items()
        }
        indicators[key] = replace(indicator, levels=levels)
    groups = {
        name: replace(
            it,
            indicators={
                k: _blank(v, _thin(it.sizes, settings), is_direct) for k, v in it.indicators.items()
            },
        )
        for name, it in result.groups.items()
    }
    return replace(result, indicators=indicators, groups=groups)


def _blank(estimates: Estimates, thin: Flags, is_direct: bool) -> Estimates:
    """A published value that only repeats the direct estimate goes with it.

    An infinite value, such as a ratio to nothing, is blanked too: no format can hold one.
    """
    repeats = np.full(thin.shape, is_direct)
    for values in (estimates.estimate, estimates.unbenchmarked):
        repeats |= np.isclose(values, estimates.direct, rtol=1e-7, atol=0)
    blanked = {}
    for field in fields(estimates):
        hidden = thin if field.name in DIRECT_FIELDS else thin & repeats
        values = getattr(estimates, field.name)
        blanked[field.name] = np.where(hidden | np.isinf(values), np.nan, values)
    return Estimates(**blanked)
