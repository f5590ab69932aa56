"""Oddities of a survey that change nothing, but need a second look."""

from collections.abc import Iterator

import numpy as np

from povertymap.estimators.data import UNKNOWN, Population, Survey
from povertymap.inputs.errors import Note, examples
from povertymap.inputs.problems import count
from povertymap.inputs.tables.read import Table

# With more than this share at or below zero, welfare is an index and not money.
_FEW = 0.1
# No country's households have nearly so many members on average.
_LARGEST_MEAN_SIZE = 20
_LARGEST_SIZE = 50
# Of welfare to household size. Per person it is below zero, and per adult equivalent near it.
_TOTAL_ELASTICITY = 0.25


def welfare_notes(table: Table) -> list[Note]:
    """Warn of a few zero or negative values, which may be codes for no answer."""
    low = int((table.frame["welfare"] <= 0).sum())
    message = (
        f"{table.where('welfare')} is zero or negative for {count(low, 'household')}: "
        "kept. If those are codes for no answer, list them under `missing`."
    )
    return [Note("welfare", message)] if 0 < low < _FEW * len(table) else []


def sample_notes(survey: Survey, population: Population, table: Table) -> list[Note]:
    """Warn of oversampling, welfare that looks like totals, odd sizes and lines out of range."""
    found = (
        _oversampled(survey, population),
        _household_totals(survey, table),
        _mean_size(survey),
        *_lines_beyond_welfare(survey),
    )
    return [note for note in found if note]


def _oversampled(survey: Survey, population: Population) -> Note | None:
    geography = population.geography
    sampled = np.bincount(
        survey.subarea[survey.subarea != UNKNOWN], minlength=len(geography.subareas)
    )
    held = population.people if population.households is None else population.households
    over = np.flatnonzero(sampled > np.ceil(held))
    message = (
        f"More households were surveyed than the population holds in "
        f"{count(len(over), 'sub-area' if geography.has_subareas else 'area')}: "
        f"{examples(geography.subareas.names[at] for at in over)}. They all enter the model and "
        "the direct estimates; the population's counts are used as they are."
    )
    return Note("sample", message) if len(over) else None


def _household_totals(survey: Survey, table: Table) -> Note | None:
    """Welfare per person falls with household size nearly everywhere, and a total rises."""
    usable = (survey.welfare > 0) & (survey.size <= _LARGEST_SIZE)
    if survey.binary or "welfare" not in table or (survey.welfare < 0).mean() > _FEW:
        return None
    size, welfare = np.log(survey.size[usable]), np.log(survey.welfare[usable])
    if len(size) < 10 or np.ptp(size) == 0:
        return None
    size, welfare = size - size.mean(), welfare - welfare.mean()
    elasticity = size @ welfare / (size @ size)
    error = np.sqrt(np.sum((welfare - elasticity * size) ** 2) / (len(size) - 2) / (size @ size))
    if elasticity < max(_TOTAL_ELASTICITY, 3 * error):
        return None
    total, members = table.headers["welfare"], table.headers["size"]
    return Note(
        "welfare",
        f"{table.where('welfare')} rises with household size, as a household total does: twice the "
        f"members have {2**elasticity:.1f} times as much. Welfare must be per person or per adult "
        f'equivalent. If it is a total, set derive = {{ per_person = "{total} / {members}" }} and '
        'welfare = "per_person".',
    )


def _mean_size(survey: Survey) -> Note | None:
    if (size := survey.size.mean()) <= _LARGEST_MEAN_SIZE:
        return None
    return Note(
        "households",
        f"Households have {size:,.0f} members on average. Check that `household_size` names the "
        "right column, and that it holds no codes for no answer.",
    )


def _lines_beyond_welfare(survey: Survey) -> Iterator[Note]:
    for line in survey.lines:
        is_below = line.by_area.max() <= survey.welfare.min()
        if is_below or line.by_area.min() > survey.welfare.max():
            which = f"The poverty line {line.name!r}" if line.name else "The poverty line"
            yield Note(
                "poverty line",
                f"{which} leaves {'no' if is_below else 'every'} surveyed household poor, so its "
                "rates rest on the model alone. Check that it is in the same currency, period and "
                "scale as `welfare`.",
            )
