"""The further tables that one round's result gives."""

from povertymap.estimators.data import Geography
from povertymap.estimators.results import Result
from povertymap.inputs.project.publication import ReportSettings
from povertymap.report.tables.further import FurtherTable
from povertymap.report.tables.groups import groups_table
from povertymap.report.tables.targeting import targeting_table
from povertymap.report.withholding import withhold

TABLES = (targeting_table, groups_table)


def tables_of(result: Result, geography: Geography, settings: ReportSettings) -> list[FurtherTable]:
    """Each is made from the result without what is withheld."""
    shown = withhold(result, settings)
    return [table for make in TABLES if (table := make(shown, geography, settings))]
