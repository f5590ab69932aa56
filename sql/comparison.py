"""Two tables of estimates, side by side."""

import polars as pl

from povertymap.sql.database import connect, given, script


def moves(earlier: pl.DataFrame, later: pl.DataFrame) -> pl.DataFrame:
    """A row for each place and indicator in either table, the largest moves first."""
    with connect() as connection, given(connection, earlier=earlier, later=later):
        return connection.sql(script("moves")).pl()
