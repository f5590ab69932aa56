"""Whether the census can carry a model that is fitted to the survey."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from povertymap.estimators.data import UNKNOWN, Census, Covariates, Floats, Population, Survey
from povertymap.estimators.direct.estimates import Domains
from povertymap.estimators.prediction.second_survey import sampling_units
from povertymap.inputs.errors import InputError, Note, examples

# A difference is reported when it is both beyond chance and large enough to move estimates.
FALSE_ALARMS = 0.01  # the chance of any warning when the survey is a fair sample of the census
MEAN_GAP = 0.1  # standard deviations
SHARE_GAP = 0.05
CUTS = (0.1, 0.25, 0.5, 0.75, 0.9)
MOST_ROWS = 500_000  # of a larger census, an even selection is enough
FEW_UNITS = 5


def census_notes(survey: Survey, population: Population) -> list[Note]:
    """Warnings on covariates that differ, on links, and on a thin second survey."""
    census = population.census
    if census is None:
        return []
    notes = [*_link_notes(survey, population, census), *_second_survey_notes(population, census)]
    if survey.covariates is not None and survey.covariates.names:
        notes += _covariate_notes(survey, survey.covariates, population, census)
    return notes


def _covariate_notes(
    survey: Survey, own: Covariates, population: Population, census: Census
) -> Iterator[Note]:
    """Compares means and the shares below the census's quantiles, in the surveyed regions."""
    surveyed = np.isin(population.geography.subarea_region, survey.region)
    rows = np.flatnonzero(surveyed[census.subarea])
    rows = rows[:: -(-len(rows) // MOST_ROWS)]
    people = census.size[rows] * (1 if census.weight is None else census.weight[rows])
    people = people / people.sum()
    nation = Domains(survey, np.zeros_like(survey.region), 1)
    sizes = (float(nation.effective_households()[0]), 1 / (people @ people))
    critical = -ndtri(FALSE_ALARMS / (2 * len(own.names) * (1 + len(CUTS))))
    # With a row for each sub-area, the census holds means and has no distribution to compare.
    cuts = CUTS if len(census.size) > len(population.people) else ()
    ranks = (np.array(cuts) * (len(rows) - 1)).astype(np.intp)

    def differs(sampled: Floats, counted: Floats, enough: float | None) -> tuple[float, ...]:
        """The two means, or nothing if they agree."""
        here, there = float(nation.mean(sampled)[0]), float(people @ counted)
        if enough is not None and abs(here - there) <= enough:
            return ()
        variance = people @ (counted - there) ** 2
        # A sample that misses a rare value sees no error in its mean, so the census's sets a floor.
        error = np.fmax(nation.clustered_se(sampled)[0] ** 2, variance / sizes[0])
        error += 0 if census.weight is None else variance / sizes[1]
        least = MEAN_GAP * np.sqrt(variance) if enough is None else enough
        least = max(least, critical * np.sqrt(error), 1e-6 * abs(there))
        return (here, there) if abs(here - there) > least else ()

    found = []
    for j, name in enumerate(own.names):
        sampled = own.values[:, j].astype(float)
        stored = census.covariates.values[:, j].take(rows)
        counted = stored.astype(float)
        if means := differs(sampled, counted, None):
            found.append(f"{name!r} has mean {means[0]:.4g} in the survey and {means[1]:.4g}")
            continue
        for cut in np.unique(np.sort(stored)[ranks]).tolist():
            cut += 1e-6 * abs(cut)  # a census in single precision is rounded
            if shares := differs(1.0 * (sampled <= cut), (counted <= cut).astype(float), SHARE_GAP):
                found.append(
                    f"{name!r} is at most {cut:.3g} for {shares[0]:.0%} of the survey and "
                    f"{shares[1]:.0%}"
                )
                break
    if found:
        shown = "; ".join(f"{text} in the census" for text in found[:10])
        more = f"; and {len(found) - 10} more" if len(found) > 10 else ""
        unweighted = "" if survey.weighted else " The survey has no weights, which may be why."
        yield Note(
            "covariates",
            f"Covariates differ between survey and census: {shown}{more}. The model assumes that "
            "they mean the same in both. Check their definitions, units and dates, or list them "
            f"in model.exclude.{unweighted}",
        )


def _link_notes(survey: Survey, population: Population, census: Census) -> Iterator[Note]:
    if survey.census_row is None:
        return
    linked = (survey.census_row != UNKNOWN) & (survey.area != UNKNOWN)
    rows, geography = survey.census_row[linked], population.geography
    if census.weight is not None:
        raise InputError(
            "Households are linked to a weighted second survey, whose rows stand for many "
            "households each. Full EB needs a whole census: take out household_id, or the weight."
        )
    if repeated := len(rows) - len(np.unique(rows)):
        raise InputError(
            f"{repeated:,} surveyed households are linked to a census household that another has "
            "too. Check that household_id is unique in the survey."
        )
    moved = geography.subarea_area[census.subarea[rows]] != survey.area[linked]
    if moved.any():
        areas = [geography.areas.names[a] for a in np.unique(survey.area[linked][moved])]
        raise InputError(
            f"{moved.sum():,} surveyed households, in {examples(areas)}, are linked to a census "
            "household in another area. Check household_id, or take it out to use Census EB."
        )
    message = (
        f"{len(rows):,} of {len(linked):,} surveyed households are linked to the census. Household "
        "models take their welfare as known (full EB)."
    )
    yield Note("model", message, "info")


def _second_survey_notes(population: Population, census: Census) -> Iterator[Note]:
    if census.weight is None:
        return
    geography, areas = population.geography, population.geography.areas
    area, (unit, covered) = geography.subarea_area[census.subarea], sampling_units(population)
    units = np.bincount(area[np.unique(unit, return_index=True)[1]], minlength=len(areas))
    few = np.where(covered < 1, units, np.bincount(area, minlength=len(areas))) < FEW_UNITS
    if few.any():
        yield Note(
            "census",
            f"The weighted table in place of a census has fewer than {FEW_UNITS} clusters or "
            f"rows in {few.sum():,} areas ({examples(np.array(areas.names)[few])}). If it is a "
            "survey, that is too few to measure its sampling error: their errors are too small. "
            'If it holds means of household covariates, only model.predictor = "eblup" suits it.',
        )
