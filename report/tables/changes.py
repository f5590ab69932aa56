"""`changes.csv`: each place's change since the round before."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from povertymap.estimators.change.results import Change
from povertymap.estimators.data import Geography
from povertymap.estimators.results import LEVELS, Result
from povertymap.inputs.project.publication import ReportSettings
from povertymap.report.table import NATION_ID
from povertymap.report.tables.further import FurtherTable
from povertymap.report.wording.messages import _

MODELLED = ("change", "rmse", "lower", "upper", "p_fall")
DIRECT = ("direct", "direct_se")


@dataclass(frozen=True)
class Step:
    """The table of changes that an earlier round published."""

    since: str
    period: str  # of the round that it is since
    table: pl.DataFrame


@dataclass(frozen=True)
class Changes:
    change: Change
    since: str
    earlier_period: str
    later_period: str
    earlier: Result  # each round's own estimates, from its survey
    later: Result
    older: tuple[Step, ...] = ()  # from the latest back


def changes_table(
    changes: Changes, geography: Geography, settings: ReportSettings, nation: str
) -> FurtherTable:
    """Rows by indicator, level and id. A direct change is withheld if a sample is too small."""
    sizes = (len(geography.areas), len(geography.regions), 1)
    places = {
        "level": np.repeat(LEVELS, sizes),
        "id": [*geography.areas.ids, *geography.regions.ids, NATION_ID],
        "name": [*geography.areas.names, *geography.regions.names, nation],
    }
    thin, blocks = changes.change.households < settings.min_households, []
    for name, found in changes.change.indicators.items():
        repeats = thin & np.isclose(found.change, found.direct, rtol=1e-7, atol=0)
        columns = {}
        for key in (*MODELLED, *DIRECT):
            values = getattr(found, key)
            hidden = (thin if key in DIRECT else repeats) | np.isinf(values)
            columns[key] = np.where(hidden, np.nan, values)
        labels = {"indicator": name, "since": changes.since}
        blocks.append(pl.DataFrame(places | labels | columns, nan_to_null=True))
    description = _("Change since round {since}", since=changes.since)
    meanings = {
        "since": _("The round that this one is compared with."),
        "change, rmse, lower, upper": _("The change since then, its error and its 95% interval."),
        "p_fall": _("The probability that the indicator fell."),
        "direct, direct_se": _("The change in the surveys alone, and its standard error."),
    }
    frame, units = pl.concat(blocks), (*MODELLED[:-1], *DIRECT)
    return FurtherTable("changes", "Changes", description, frame, meanings, {"p_fall": "0%"}, units)
