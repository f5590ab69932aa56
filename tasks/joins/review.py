"""Oddities of a survey that change nothing, but need a second look."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from povertymap.estimators.data import UNKNOWN, Population, Survey
from povertymap.inputs.errors import Note, examples
from povertymap.inputs.problems import count
from povertymap.inputs.tables import Table

# With more than this share at or below zero, welfare is an index and not money.
_FEW = 0.1
# No country's households have nearly so many members on average.
_LARGEST_MEAN_SIZE = 20


def welfare_notes(table: Table) -> list[Note]:
    low = int((table.frame["welfare"] <= 0).sum())
    message = (
        f"{table.where('welfare')} is zero or negative for {count(low, 'household')}: "
        "kept. If those are codes for no answer, list them under `missing`."
    )
    return [Note("welfare", message)] if 0 < low < _FEW * len(table) else []


def sample_notes(survey: Survey, population: Population) -> list[Note]:
    found = (
        _oversampled(survey, population),
        _weight_total(survey, population),
        _rows_of_people(survey),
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


def _weight_total(survey: Survey, population: Population) -> Note | None:
    """Weights that already count people would count large households twice over."""
    size = np.average(survey.size, weights=survey.weight)
    ratio = survey.weight.sum() / population.people.sum()
    if not survey.weighted or size < 2 or not 0.8 < ratio < 1.25:
        return None
    return Note(
        "weights",
        "The weights add up to about the number of people, not of households, and are multiplied "
        "by household size as well. `weight` must be the household's weight.",
    )


def _rows_of_people(survey: Survey) -> Note | None:
    """Members repeat their household's values. Coarse welfare repeats in other households too."""
    keys = ("cluster", "welfare", "weight", "size")
    frame = pl.DataFrame({key: getattr(survey, key) for key in keys})
    if frame["cluster"].n_unique() == len(frame):  # the round names no clusters
        frame = frame.with_columns(cluster=survey.subarea)
    distinct = frame.n_unique()
    if distinct > 0.6 * len(frame) or frame["welfare"].n_unique() < 0.9 * distinct:
        return None
    return Note(
        "households",
        f"{len(frame) - distinct:,} of the survey's {len(frame):,} rows repeat another's welfare, "
        "weight, size and cluster, as in a file of people. All were kept as households, which "
        "makes errors too small. Give `household_id` to keep one row for each household.",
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
