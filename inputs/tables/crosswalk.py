"""A crosswalk: what share of each former area lies in each present one."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from povertymap.inputs.errors import InputError, examples
from povertymap.inputs.ids import fold, sort_ids
from povertymap.inputs.project.rounds import Crosswalk
from povertymap.inputs.tables.read import Column, NamedFrame, Table, read_table

_ROUNDING = 0.02  # how far from the whole the shares of one area may add up


def read_crosswalk(source: Crosswalk | NamedFrame) -> Table:
    """The columns "old", "new" and, if it has shares, "share", which adds up to 1 by "old"."""
    roles = source if isinstance(source, Crosswalk) else Crosswalk.model_construct(path=Path())
    columns = {key: Column(getattr(roles, key), "text", key) for key in ("old", "new")}
    columns["share"] = Column(roles.share or "share", "number", "share", bool(roles.share))
    table = read_table(source, columns)
    for key in ("old", "new"):
        if (is_blank := table.frame[key].is_null()).any():
            raise InputError(f"{table.where(key)} is blank in {table.rows_with(is_blank)}.")
    spellings = {fold(it): it for it in sort_ids(table.frame["old"])}
    old = pl.Series([spellings[fold(it)] for it in table.frame["old"]])
    table = replace(table, frame=table.frame.with_columns(old=old))
    return _with_fractions(table) if "share" in table else table


def _with_fractions(table: Table) -> Table:
    """Fractions and percentages are both taken. An area that was not split needs no share."""
    is_whole = pl.len().over("old") == 1
    total = pl.col("share").sum().over("old")
    is_sound = ((total - 1).abs() <= _ROUNDING) | ((total / 100 - 1).abs() <= _ROUNDING)
    is_sound &= (pl.col("share") >= 0).fill_null(False)
    is_sound |= is_whole & pl.col("share").is_null()
    if len(unsound := table.frame.filter(~is_sound)["old"]):
        raise InputError(
            f"{table.where('share')} must hold the shares of each old area, which add up to 1 or "
            f"100, but does not for {examples(sort_ids(unsound))}. From counts, make them with "
            'derive = { share = "people / sum(people) over (partition by old)" }.'
        )
    share = pl.when(is_whole).then(1.0).otherwise(pl.col("share") / total)
    return replace(table, frame=table.frame.with_columns(share=share))
