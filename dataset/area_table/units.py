"""What a table's figures are, and whether their errors can be standard errors in their units."""

import re
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr

from povertymap.dataset.area_table.read import ERRORS
from povertymap.estimators.data import Floats
from povertymap.estimators.direct.table import is_usable
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.tables.read import Table

_OF_RATES = re.compile(r"rate|pct|percent|%|pov|poor|headcount|incidence|prevalence|fgt|hcr", re.I)
_NOT_HEADCOUNTS = {
    "severity": re.compile(r"severity|fgt_?2(?!\d)|squared.*gap|gap.*squared"),
    "gap": re.compile(r"(?:(?<![a-z])|pov|poverty)gap(?![a-z])|fgt_?1(?!\d)"),
    "mean": re.compile(r"(?<![a-z])gini(?![a-z])|^mean$"),
}
_NAMES = {
    "direct_variance": ("a variance", {"var", "variance", "vardir", "mse"}),
    "direct_cv": ("a coefficient of variation", {"cv", "rse"}),
    "direct_se": ("a standard error", {"se", "sd", "stderr"}),
}
_PARENTHESES = "A figure in parentheses is read as negative, which `derive` can undo with abs()."
_OTHER_KEYS = "For variances use `direct_variance`, and for coefficients of variation `direct_cv`."


@dataclass(frozen=True)
class Figures:
    """By row, with rates as fractions, and NaN where a cell is empty or suppressed."""

    indicator: str
    direct: Floats
    se: Floats


def figures_of(table: Table, stated: str | None, notes: list[Note]) -> Figures:
    """`stated` is the indicator, if the user named it."""
    key = next(it for it in ERRORS if it in table)
    direct = table.frame["direct"].to_numpy()
    if np.isnan(direct).all():
        raise InputError(f"{table.where('direct')} has no figures.")
    if stated and not re.fullmatch(r"mean|(headcount|gap|severity)(_\w+)?", stated):
        raise InputError(
            f"A table cannot give the indicator {stated!r}. Its figures must add up over people: "
            '"headcount", "gap" or "severity" for a rate, and "mean" for anything else.'
        )
    _refuse_misnamed(table, key)
    se = np.where(np.isnan(direct), np.nan, _standard_errors(table, key))
    indicator = stated or _guess(table, direct, notes)
    if indicator != "mean" and _is_in_percent(table, direct, indicator):
        direct, se = direct / 100, se / 100
        message = (
            f"{table.where('direct')} is in percent, so it and its errors were divided by 100."
        )
        notes.append(Note("table", message, "info"))
    found = Figures(indicator, direct, se)
    if indicator != "mean":
        notes += _check_rate_errors(table, key, found)
    else:
        notes += _check_mean_errors(table, key, found, is_guessed=stated is None)
    return found


def _refuse_misnamed(table: Table, key: str) -> None:
    words = set(re.findall(r"[a-z]+", table.headers[key].lower()))
    for other, (kind, names) in _NAMES.items():
        if words & names and not words & (_NAMES[key][1] | {"sqrt", "root"}):
            raise InputError(
                f"{table.where(key)} is given as `{key}`, but is named like {kind}. If it is one, "
                f"give it as `{other}`. If not, copy it to another name with `derive`."
            )


def _standard_errors(table: Table, key: str) -> Floats:
    given, direct = table.frame[key].to_numpy(), table.frame["direct"].to_numpy()
    if (is_negative := given < 0).any():
        raise InputError(
            f"{table.where(key)} is negative in {table.rows_with(is_negative)}: "
            f"{examples(f'{it:g}' for it in np.unique(given[is_negative]))}. Correct the file, or "
            f"list codes for no figure under `missing`. {_PARENTHESES}"
        )
    if key == "direct_cv":
        is_percent = (given > 0).any() and np.median(given[given > 0]) > 1.5
        given = given * np.abs(direct) / (100 if is_percent else 1)
    if not (given[~np.isnan(direct)] > 0).any():
        raise InputError(f"{table.where(key)} is zero or missing wherever there is an estimate.")
    se = np.sqrt(given) if key == "direct_variance" else given
    return se * is_usable(se)


def _guess(table: Table, direct: Floats, notes: list[Note]) -> str:
    known, header = direct[~np.isnan(direct)], table.headers["direct"]
    most = 100 if _OF_RATES.search(header) else 1
    # A few stray cells must not turn rates into means: they are refused later.
    is_stray = (known < 0) | (known > most)
    is_rate = is_stray.mean() <= 0.25 and (most == 100 or known.max() <= 1)
    found = "headcount" if is_rate else "mean"
    if found == "headcount":
        named = (key for key, pattern in _NOT_HEADCOUNTS.items() if pattern.search(header.lower()))
        found = next(named, found)
    kind = {"headcount": "a poverty rate", "mean": "a mean"}.get(found, f"the {found}")
    other = 'a rate in percent, give indicator = "headcount"'
    other = other if found == "mean" else 'something else, say so, as in indicator = "mean"'
    notes.append(Note("table", f"{table.where('direct')} is taken as {kind}. For {other}.", "info"))
    return found


def _is_in_percent(table: Table, direct: Floats, indicator: str) -> bool:
    is_percent = (direct > 1 + 1e-9).sum() > (direct > 0).sum() / 4
    if (outside := (direct < 0) | (direct > (100 if is_percent else 1) + 1e-9)).any():
        raise InputError(
            f"{table.where('direct')} holds the {indicator}, a rate, but is outside 0 to "
            f"{100 if is_percent else 1} in {table.rows_with(outside)}. Give every row "
            'the same unit, list codes under `missing`, or give indicator = "mean". '
            f"{_PARENTHESES}"
        )
    return bool(is_percent)


def _check_rate_errors(table: Table, key: str, found: Figures) -> list[Note]:
    """A rate and its error imply an effective sample size, p(1 - p) / se^2."""
    used = (found.direct > 0) & (found.direct < 1) & (found.se > 0)
    if has_sizes := "sample_households" in table:
        used &= table.frame["sample_households"].to_numpy() > 0
    if not used.any():
        return []
    sizes = (found.direct * (1 - found.direct))[used] / found.se[used] ** 2
    size, is_headcount = float(np.median(sizes)), found.indicator.startswith("headcount")
    said = f"{table.where(key)} implies samples of about {size:,.{1 if size < 10 else 0}f} an area"
    if has_sizes:
        sizes = sizes / table.frame["sample_households"].to_numpy()[used]
        ratio = float(np.median(sizes))
        said += f", {ratio:.2g} times their stated size"
        is_low = is_rather_low = size < 0.5 or (size < 6 and ratio < 0.05)
        is_high = is_rather_high = ratio > (10 if is_headcount else 100)
    else:
        is_low, is_rather_low = size < 2, size < 4
        is_high = size > (5_000 if is_headcount and key == "direct_se" else 100_000)
        is_rather_high = is_high or (size > 1_500 and is_headcount)
    small = "Are the rates in percent and their errors fractions, or are these variances?"
    large = "Are the errors in percent and the rates fractions, or are these not standard errors?"
    message = f"{said}. {small if is_rather_high else large} {_OTHER_KEYS}"
    if is_low or is_high:
        way_out = " If the samples are so large, give `sample_households`." * (is_high > has_sizes)
        raise InputError(f"{message} `derive` can change a unit.{way_out}")
    if key == "direct_se" and _grow_as_squares(sizes, found.direct[used]):
        message = (
            f"{table.where(key)} is largest where rates are lowest, as a coefficient of variation "
            "is and a standard error is not. If it is one, give it as `direct_cv`."
        )
        if np.median(found.se[used] / found.direct[used]) > 0.5:
            raise InputError(message)
        return [Note("table", message)]
    return (
        [Note("table", message)]
        if is_rather_low or is_rather_high
        else _too_large(table, key, found)
    )


def _grow_as_squares(sizes: Floats, rates: Floats) -> bool:
    """A CV that is taken for an error multiplies the implied size by the square of the rate."""
    if len(rates) < 10 or np.ptp(rates) == 0:
        return False
    line, covariance = np.polyfit(np.log(rates), np.log(sizes), 1, cov=True)
    return bool(line[0] - 2 * covariance[0, 0] ** 0.5 > 1)


def _check_mean_errors(table: Table, key: str, found: Figures, is_guessed: bool) -> list[Note]:
    used = found.se > 0
    direct, se = found.direct[used], found.se[used]
    cv = float(np.median(se / np.maximum(np.abs(direct), 1e-300)))
    said = f"{table.where(key)} is typically {cv:.2g} of its estimate"
    if direct.min() > 0 and cv > 2 and _too_large(table, key, found):
        raise InputError(f"{said}, though every estimate is positive. {_OTHER_KEYS}")
    if is_guessed and cv < 0.005 and 0 <= direct.min() <= direct.max() <= 100:
        raise InputError(
            f"{said}. Are the estimates rates in percent, and their errors fractions? `derive` can "
            'change a unit. If both are right, give indicator = "mean".'
        )
    if cv < 0.002 and np.median(se) < direct.std() / 50:
        return [Note("table", f"{said}, which is very little for a survey. {_OTHER_KEYS}")]
    return _too_large(table, key, found)


def _too_large(table: Table, key: str, found: Figures) -> list[Note]:
    """Sampling error alone would spread the estimates by their errors."""
    used = found.se > 0
    direct, weight, degrees = found.direct[used], found.se[used] ** -2, used.sum() - 1
    squares = weight @ (direct - np.average(direct, weights=weight)) ** 2
    if degrees < 5 or squares > degrees / 2 or chdtr(degrees, squares) > 1e-3:
        return []
    message = (
        f"{table.where(key)} is too large for how little the estimates differ between areas. Is it "
        f"a margin of error, or in another unit? {_OTHER_KEYS}"
    )
    return [Note("table", message)]
