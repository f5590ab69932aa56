"""Oddities that show only once the survey stands beside the population."""

import numpy as np

from povertymap.estimators.data import UNKNOWN, Population, Survey
from povertymap.inputs.errors import Note, examples
from povertymap.inputs.problems import count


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
