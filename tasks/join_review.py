"""Oddities of a survey that change nothing, but need a second look."""

import numpy as np

from povertymap.estimators.data import UNKNOWN, Population, Survey
from povertymap.inputs.errors import Note, examples
from povertymap.inputs.problems import count
from povertymap.inputs.tables import Table

# With more than this share at or below zero, welfare is an index and not money.
_FEW = 0.1


def welfare_notes(table: Table) -> list[Note]:
    low = int((table.frame["welfare"] <= 0).sum())
    message = (
        f"{table.where('welfare')} is zero or negative for {count(low, 'household')}: "
        "kept. If those are codes for no answer, list them under `missing`."
    )
    return [Note("welfare", message)] if 0 < low < _FEW * len(table) else []


def sample_notes(survey: Survey, population: Population) -> list[Note]:
    found = (check(survey, population) for check in (_oversampled, _weight_total))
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
