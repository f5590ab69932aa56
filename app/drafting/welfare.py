"""Which column is welfare, and what makes it real and per person."""

from dataclasses import dataclass

import numpy as np

from povertymap.drafting import vocabulary as words
from povertymap.drafting.contents import Contents
from povertymap.drafting.households import Found, Households
from povertymap.drafting.text import Block, sql_name
from povertymap.drafting.vocabulary import says
from povertymap.geodata.vectors.projection import Floats

# The slope of log welfare on log size is about 0.6 for totals, and -0.4 for amounts per person.
_SLOPE_OF_TOTALS = 0.25
_FEWEST_VALUES = 12


@dataclass(frozen=True)
class Size:
    column: str
    values: Floats


def best_welfare(table: Contents) -> tuple[float, str] | None:
    """The likeliest column whose values could be amounts or scores."""
    usable = (
        (score, name)
        for name, score in table.amounts.items()
        if (values := table.numbers(name)) is not None
        and values.n_unique() >= _FEWEST_VALUES
        and values.null_count() < len(values) / 2
    )
    return next(usable, None)


def unnamed_amounts(table: Contents) -> list[str]:
    """Columns of many different numbers that have no other role."""
    roles = words.WEIGHT, words.PERSON_WEIGHT, words.DEFLATOR, words.LONGITUDE, words.LATITUDE
    taken = {name for role in (*roles, words.HOUSEHOLD_ID) for _, name in table.ranked(role)}
    return [
        it
        for it in table.columns
        if table.numbers(it) is not None
        and table.distinct(it) > table.rows / 4
        and not (it in taken or says(words.IDENTIFIER, it))
    ]


def write_welfare(block: Block, survey: Households, column: str, size: Size | None) -> None:
    """`welfare` and `poverty_line`."""
    found = Found(survey.first, column)
    if words.WEALTH_SCORE.score(column, found.label):
        block.add("welfare", column, f"{found.evidence}: a wealth score. It ranks households.")
        block.ask(
            "poverty_line",
            "A score has no line of its own. For the poorest two fifths of people, as in the "
            "DHS's own tables, write { percentile = 40 }.",
        )
        return
    line = survey.find(words.LINE, lambda it: _is_positive(it) and it.distinct < len(it.text) / 4)
    values, divisors, reasons = found.numbers, [], [f"{found.evidence}."]
    is_total, reason = _is_total(found, size)
    reasons.append(reason)
    if is_total and size is None:
        block.ask(
            "welfare",
            f"{' '.join(reasons)} No household size was found to divide it by. Write "
            f'derive = {{ per_person = "{column} / SIZE" }} and welfare = "per_person".',
        )
        _write_line(block, survey, None, values)
        return
    if is_total and size:
        heads = _heads(survey, size, line)
        values = values / np.where(heads.values > 0, heads.values, np.nan)
        divisors.append(sql_name(heads.column))
    deflators = [it for it in survey.candidates(words.DEFLATOR) if _base(it)]
    is_real = _is_real(found, deflators, size)
    if deflators and not is_real:
        deflator, base = deflators[0], _base(deflators[0])
        name = sql_name(survey.use(deflator))
        values = values / deflator.numbers * base
        divisors.append(name if base == 1 else f"({name} / {base})")
        says_so = "It is nominal" if is_real is False else "Nothing says that it is deflated yet"
        reasons.append(f"{says_so}, so it is divided by a price index: {deflator.evidence}.")
    elif deflators:
        reasons.append(f"It is already deflated, so {deflators[0].column} is not applied.")
    others = [it.column for it in deflators[1:] if not is_real and it.column != deflators[0].column]
    unjoined = [it.name for it in survey.others if it.ranked(words.DEFLATOR)]
    is_undeflated = not (deflators or is_real) and bool(unjoined or is_real is False)
    if is_undeflated:
        reasons.append(
            f"It is not deflated: no price index in {unjoined[0]} could be joined to households."
            if unjoined
            else "It is nominal, and no price index was found."
        )
    if others:
        reasons.append(f"Other price indexes, not applied: {', '.join(others[:4])}.")
    if rivals := [it for it in survey.first.amounts if it != column][:4]:
        reasons.append(f"Other candidates: {', '.join(rivals)}.")
    if divisors:
        expression = " / ".join([sql_name(column), *divisors])
        column = survey.derive("welfare_per_person", expression, "")
        reasons.append(f"That gives {expression}.")
    is_doubtful = bool(others or is_undeflated or (deflators and is_real is None))
    block.add("welfare", column, " ".join(reasons), is_doubtful=is_doubtful)
    _write_line(block, survey, line, values)


def _heads(survey: Households, size: Size, line: Found | None) -> Size:
    """People, or adult equivalents if the survey's own line is set for those."""
    is_per_adult = line and says("adult|equiv", line.label)
    adults = survey.find(words.ADULTS, _is_positive) if is_per_adult else None
    return Size(survey.use(adults), adults.numbers) if adults else size


def _write_line(block: Block, survey: Households, line: Found | None, welfare: Floats) -> None:
    below = np.mean(welfare < line.numbers) if line else 0
    if line and 0.01 < below < 0.95:
        evidence = f"{line.evidence}. {below:.0%} of the sampled households are below it."
        block.add("poverty_line", survey.use(line), evidence, is_doubtful=True)
        return
    unsuited = f" {line.column} seems to be in other units than welfare." if line else ""
    block.ask(
        "poverty_line",
        "The line, in the units and period of welfare: a number, a column, { percentile = 20 } or "
        f"{{ share_of_median = 0.6 }}.{unsuited}",
    )


def _is_positive(found: Found) -> bool:
    return bool(np.mean(found.numbers > 0) > 0.7)


def _base(deflator: Found) -> int:
    """1 or 100 for a price index on that base, and 0 for anything else."""
    if not _is_positive(deflator):
        return 0
    middle = np.nanmedian(deflator.numbers)
    return 1 if 0.2 < middle < 5 else 100 if 20 < middle < 500 else 0


def _tells(pattern: str, found: Found) -> bool:
    return says(pattern, found.column) or says(pattern, found.label)


def _is_total(found: Found, size: Size | None) -> tuple[bool, str]:
    if _tells(words.PER_HEAD, found):
        return False, "That is per person or per adult already."
    slope = _slope(found.numbers, size.values) if size else None
    is_named_total = _tells(f"{words.WHOLE_HOUSEHOLD}|{words.TOTAL}", found)
    if slope is None:
        form = "a household total" if is_named_total else "per person"
        return is_named_total, f"It is taken to be {form}."
    is_total = slope > (-0.1 if is_named_total else _SLOPE_OF_TOTALS)
    form = "a household total" if is_total else "per person"
    return is_total, f"Its elasticity to household size is {slope:.2f}, so it is taken as {form}."


def _slope(welfare: Floats, size: Floats) -> float | None:
    known = (welfare > 0) & (size > 0)
    if len(np.unique(size[known])) < 2:
        return None
    return float(np.polyfit(np.log(size[known]), np.log(welfare[known]), 1)[0])


def _is_real(found: Found, deflators: list[Found], size: Size | None) -> bool | None:
    """None if neither its name, its label nor its relation to another column tells."""
    for name in found.table.amounts:
        other = Found(found.table, name).numbers
        for index in (it.numbers for it in deflators if it.distinct > 1):
            for heads in (1, size.values) if size else (1,):
                with np.errstate(all="ignore"):
                    gap = np.log(other / found.numbers / heads / index)
                    spread = np.nanstd(np.log(index))
                gap = gap[np.isfinite(gap)]
                if len(gap) > len(other) / 2 and gap.std() < spread / 20:
                    return True
    if _tells(words.NOMINAL, found):
        return False
    return True if _tells(words.REAL, found) else None
