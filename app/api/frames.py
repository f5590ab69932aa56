"""Polars, pandas and GeoPandas frames, as the sources that the joins read."""

import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd
import polars as pl

from povertymap.geodata.subareas import SubAreas
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.boundaries import Boundaries
from povertymap.inputs.project.validation import validated
from povertymap.inputs.tables.layout import header_key
from povertymap.inputs.tables.read import NamedFrame


def named_frame(argument: str, frame: Any, wanted: Collection[str] | None = None) -> NamedFrame:
    """Only the `wanted` columns are converted. The others keep their names, for messages."""
    keys = None if wanted is None else set(map(header_key, wanted))

    def is_wanted(name: object) -> bool:
        return keys is None or header_key(str(name)) in keys

    if isinstance(frame, pl.LazyFrame):
        names = frame.collect_schema().names()
        frame = frame.with_columns(
            pl.lit(None).alias(it) for it in names if not is_wanted(it)
        ).collect()
    elif isinstance(frame, pd.DataFrame):
        frame = with_index_columns(frame)
        if len({str(name) for name in frame.columns}) < frame.shape[1]:
            raise InputError(f"`{argument}` has several columns with one name. Rename all but one.")
        unused = pl.repeat(None, len(frame), eager=True)
        frame = pl.DataFrame(
            {str(it): _series(frame[it]) if is_wanted(it) else unused for it in frame.columns}
        )
    elif not isinstance(frame, pl.DataFrame):
        raise InputError(
            f"`{argument}` must be a Polars or pandas DataFrame, not {type(frame).__name__}. "
            "For files, write a project file: `povertymap init`."
        )
    return NamedFrame(f"`{argument}`", frame)


def with_index_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Named levels of the index become columns, unless a column has their name."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def _series(column: pd.Series) -> pl.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _series(column.astype(object).astype("string")).cast(pl.Categorical)
    column = column.infer_objects()
    is_number = pd.api.types.is_numeric_dtype(column.dtype)
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    return pl.Series(column if is_number else column.astype("string"))


def subareas_of(boundaries: Any, keys: dict[str, Any]) -> SubAreas:
    """By way of a file, so that the polygons get the very repairs and checks that `run` makes."""
    import geopandas

    from povertymap.geodata.boundaries.subareas import load_subareas

    if not isinstance(boundaries, geopandas.GeoDataFrame):
        raise InputError(f"`boundaries` must be a GeoDataFrame, not {type(boundaries).__name__}.")
    if boundaries.crs is None:
        raise InputError("`boundaries` has no CRS. Give it one with `set_crs`.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "boundaries.parquet"
        with_index_columns(boundaries).to_parquet(path, index=False)
        return load_subareas(validated(Boundaries, {"path": path, **keys}))
