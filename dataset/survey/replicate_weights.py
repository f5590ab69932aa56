"""Replicate weights, which public files often give in place of strata and clusters."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np
import polars as pl

from povertymap.estimators.data import Floats, Ints, Survey
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.project.rounds import SurveyColumns
from povertymap.inputs.tables.layout import header_key
from povertymap.inputs.tables.read import Column, Table

PREFIX = "replicate:"
CALIBRATION = 0.15  # a smaller change of weight is taken for calibration, not for resampling
PLAUSIBLE = (0.75, 1.33)  # for the mean of sum(scale (replicate weight / weight - 1)²), which is 1


def replicate_names(patterns: Sequence[str], headers: Sequence[str]) -> list[str]:
    """Each pattern's columns, in the file's order. One that matches none is kept, to be missed."""
    names: list[str] = []
    for pattern in patterns:
        found = [it for it in headers if fnmatchcase(it.lower(), pattern.lower())]
        names += found if found and set(pattern) & set("*?[") else [pattern]
    return list(dict.fromkeys(names))


def replicate_columns(roles: SurveyColumns, headers: Sequence[str]) -> dict[str, Column]:
    """The columns that `replicate_weights` matches in `headers`, never the main weight."""
    others = [it for it in headers if header_key(it) != header_key(roles.weight or "")]
    names = replicate_names(roles.replicate_weights, others)
    return {f"{PREFIX}{it}": Column(it, "number", "replicate_weights") for it in names}


def replicate_keys(table: Table) -> list[str]:
    """The table's columns that hold replicate weights."""
    return [it for it in table.frame.columns if it.startswith(PREFIX)]


def as_factors(table: Table) -> Table:
    """Replicate weights over the weight, so that they follow whatever later changes it."""
    names = replicate_keys(table)
    if not (names and "weight" in table):
        return table
    return replace(
        table, frame=table.frame.with_columns(pl.col(it) / pl.col("weight") for it in names)
    )


def with_replicates(
    survey: Survey, table: Table, roles: SurveyColumns, notes: list[Note]
) -> Survey:
    """`table` has the survey's rows, and has been through `as_factors`."""
    names = replicate_keys(table)
    if not names:
        return survey
    factors = table.frame.select(names).to_numpy()
    if len(names) < 2:
        raise InputError('`replicate_weights` names one column. List them all, as in "repwt*".')
    for name, values in zip(names, factors.T, strict=True):
        if (blank := ~np.isfinite(values)).any():
            raise InputError(
                f"{table.where(name)} is blank in {table.rows_with(blank, name)}. "
                "A household that a replicate leaves out needs a weight of 0."
            )
    totals = survey.weight @ factors / survey.weight.sum()
    if (far := np.abs(totals - 1) > 0.9).any() or abs(totals.mean() - 1) > 0.2:
        name = names[int(np.argmax(far))]
        raise InputError(
            f"{table.where(name)} adds up to {totals[np.argmax(far)]:.3g} times `weight`. Each of "
            "`replicate_weights` must be a whole weight in the same units, and not a factor or "
            "another column that the pattern matches."
        )
    scales = _scales(roles, len(names))
    spread = float(np.mean((factors - 1) ** 2 @ scales))
    if not PLAUSIBLE[0] < spread < PLAUSIBLE[1]:
        message = (
            f"The replicate weights of {table.name} vary {spread:.2g} times as much as their "
            f"method implies, so direct standard errors may be off by a factor of "
            f"{spread**0.5:.2g}. Check `replicate_method`, `fay` and `replicate_scale`."
        )
        notes.append(Note("design", message))
    if "cluster" not in table:
        survey = replace(survey, cluster=_clusters(factors, survey))
    weights = factors * survey.weight[:, None]
    return replace(survey, replicate_weights=weights, replicate_scales=tuple(scales.tolist()))


def _clusters(factors: Floats, survey: Survey) -> Ints:
    """Households that every replicate raises or lowers together were sampled together."""
    pattern = (np.sign(factors - 1) * (np.abs(factors - 1) > CALIBRATION)).astype(np.int8)
    together = np.unique(pattern, axis=0, return_inverse=True)[1].ravel()
    alone = np.where(pattern.any(axis=1), 0, 1 + np.arange(len(pattern)))
    keys = np.column_stack([survey.stratum, survey.region, together, alone])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def _scales(roles: SurveyColumns, count: int) -> Floats:
    """(K,) what each squared deviation is multiplied by (Wolter 2007)."""
    if given := roles.replicate_scale:
        if len(given) not in (1, count):
            raise InputError(f"Give one `replicate_scale`, or one for each of {count} replicates.")
        return np.resize(given, count)
    by_method = {
        "brr": 1 / count,
        "fay": 1 / (count * (1 - (0.5 if roles.fay is None else roles.fay)) ** 2),
        "jackknife": (count - 1) / count,
        "paired_jackknife": 1.0,
        "bootstrap": 1 / count,
    }
    return np.full(count, by_method[str(roles.replicate_method)])
