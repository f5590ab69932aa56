"""The variances of covariates that are measured with error, such as another survey's means."""

import polars as pl

from povertymap.estimators.data import Floats
from povertymap.inputs.errors import InputError
from povertymap.inputs.tables.read import Table


def error_variances(table: Table, name: str) -> Floats | None:
    """By row, for the covariate `name`. None if the table gives it no error."""
    column = next((it for it in (f"se:{name}", f"variance:{name}") if it in table), None)
    if column is None:
        return None
    if table.is_categorical(f"x:{name}"):
        raise InputError(f"{table.where(f'x:{name}')} holds categories, so it can have no error.")
    given, has_value = table.frame[column].to_numpy(), table.frame[f"x:{name}"].is_not_null()
    if (unfit := has_value & pl.Series(~(given >= 0))).any():
        raise InputError(
            f"{table.where(column)} is negative or missing beside a value of {name!r}, in "
            f"{table.rows_with(unfit)}. Give 0 for a value that has no error."
        )
    return given**2 if column.startswith("se:") else given
