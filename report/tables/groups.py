"""`groups.csv`: the estimates for each group of each of the user's groupings."""

import polars as pl

from povertymap.estimators.data import Geography
from povertymap.estimators.results import Result
from povertymap.inputs.project.publication import ReportSettings
from povertymap.report.quality import low_value
from povertymap.report.table import SCHEMA, estimate_columns
from povertymap.report.tables.further import FurtherTable
from povertymap.report.wording.messages import _

COLUMNS = {"grouping": pl.String()} | {
    k: v for k, v in SCHEMA.items() if k not in ("level", "region")
}
IN_UNITS = ("estimate", "rmse", "lower", "upper", "direct", "direct_se", "unbenchmarked")


def groups_table(
    shown: Result, geography: Geography, settings: ReportSettings
) -> FurtherTable | None:
    """Rows by grouping, then indicator, then id."""
    blocks = []
    for name, groups in shown.groups.items():
        ids, names = groups.places.ids, groups.places.names
        places = {"grouping": [name] * len(ids), "id": ids, "name": names}
        for key, values in groups.indicators.items():
            low = low_value(shown, key, settings)
            columns = estimate_columns(key, values, groups.sizes, low, settings)
            blocks.append(pl.DataFrame(places | columns, schema=COLUMNS, nan_to_null=True))
    if not blocks:
        return None
    description = _("Estimates for other groups of {subareas}, with the columns of the estimates.")
    meanings = {"grouping": _("The column that the groups come from.")}
    return FurtherTable(
        "groups", "Groups", description, pl.concat(blocks), meanings, {"cv": "0.0%"}, IN_UNITS
    )
