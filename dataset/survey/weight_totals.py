"""What the survey's weights add up to, beside the population: in total, and by region."""

from dataclasses import dataclass, replace

import numpy as np

from povertymap.dataset.survey.design import combined
from povertymap.estimators.data import UNKNOWN, Flags, Floats, Population, Survey
from povertymap.inputs.errors import InputError, Note

# A difference is told when it is both this large and beyond sampling error.
_TOTAL_RATIO, _SHARE_RATIO, _SHARE_GAP, _RATE_GAP = 1.25, 1.2, 0.005, 0.02
_ERRORS = 3
_LARGEST_MEAN_SIZE = 12
_SHOWN = 6


@dataclass(frozen=True)
class Totals:
    """By region, for the R regions of the geography."""

    weighted: Floats  # (R,) the sum of weight times household size
    variance: Floats  # (R,) its sampling variance
    counted: Floats  # (R,) the population, in people or, to match the survey, households
    unit: str
    is_normalised: bool
    lacks_size: bool  # the weights count households, and the population only people

    @property
    def is_surveyed(self) -> Flags:
        return self.weighted > 0

    @property
    def sums(self) -> tuple[float, float]:
        """The weights' and the population's, over the surveyed regions."""
        return float(self.weighted.sum()), float(self.counted[self.is_surveyed].sum())


def reconcile(
    survey: Survey, population: Population, has_size: bool, is_raster: bool, rescale: bool
) -> tuple[Population, list[Note]]:
    """The population to estimate for, and warnings where the weights disagree with it."""
    if not survey.weighted:
        if rescale:
            raise InputError("`rescale_population` needs the survey's `weight`.")
        return population, []
    totals = _totals(survey, population, has_size)
    notes = [_person_weights(survey, totals)]
    if rescale:
        population, note = _rescaled(population, totals)
        notes.append(note)
    else:
        notes = [
            notes[0] or _total_note(totals, is_raster),
            _share_note(survey, population, totals),
        ]
    return population, [note for note in notes if note]


def _totals(survey: Survey, population: Population, has_size: bool) -> Totals:
    geography, regions = population.geography, len(population.geography.regions)
    households = None if has_size else population.households
    counted = population.people if households is None else households
    people = survey.weight * survey.size
    return Totals(
        np.bincount(survey.region, people, regions).astype(float),
        _variance(survey, people, regions),
        np.bincount(geography.subarea_region, counted, regions).astype(float),
        "people" if has_size else "households",
        _is_normalised(survey.weight),
        not has_size and households is None,
    )


def _is_normalised(weight: Floats) -> bool:
    """Weights that average 1, or a million as DHS stores them, or any other power of ten."""
    power = np.log10(weight.mean())
    is_round = abs(power - round(power)) < 1e-4 and np.ptp(weight) > 0
    return bool(power < 0.3 or abs(power - 6) < 0.3 or is_round)


def _variance(survey: Survey, people: Floats, regions: int) -> Floats:
    """(R,) of each region's total, between the clusters of each stratum within it."""
    first = np.unique(survey.cluster, return_index=True)[1]
    total = np.bincount(survey.cluster, people)[survey.cluster[first]]
    region, declared = survey.region[first], survey.stratum[first]
    stratum = combined(region, declared)
    clusters = np.bincount(stratum)[stratum]
    # Where declared strata cut across regions, a region's number of clusters is random too.
    drawn = np.bincount(declared)[declared] if declared.any() else clusters
    mean = np.bincount(stratum, total)[stratum] / drawn
    squares = (total - mean) ** 2 + (drawn - clusters) / clusters * mean**2
    squares = np.where(drawn > 1, squares * drawn / np.maximum(drawn - 1, 1), (0.2 * total) ** 2)
    return np.bincount(region, squares, regions).astype(float)


def _person_weights(survey: Survey, totals: Totals) -> Note | None:
    """Weights that already count people would count large households twice over."""
    (weighted, counted), bare = totals.sums, survey.weight.sum()
    if weighted / bare < 2 or not _agree(bare, counted, _TOTAL_RATIO):
        return None
    return Note(
        "weights",
        f"The weights add up to {bare:,.0f}, about the population of {counted:,.0f} people, and "
        f"times household size to {weighted:,.0f}. They look like person weights: `weight` must be "
        "the household's weight. Or else the population counts households and not people.",
    )


def _total_note(totals: Totals, is_raster: bool) -> Note | None:
    weighted, counted = totals.sums
    is_chance = abs(weighted - counted) < _ERRORS * np.sqrt(totals.variance.sum())
    is_size = totals.lacks_size and 1 <= counted / weighted <= _LARGEST_MEAN_SIZE
    if totals.is_normalised or is_size or _agree(weighted, counted, _TOTAL_RATIO):
        return None
    if is_chance and _agree(weighted, counted, 2):
        return None
    cause = _cause(weighted / counted, is_raster)
    where = "" if totals.is_surveyed.all() else " in the surveyed regions"
    return Note(
        "weights",
        f"The survey's weights add up to {weighted:,.0f} {totals.unit}, but the population{where} "
        f"is {counted:,.0f}{' people' * totals.lacks_size}. {cause} "
        "Counts of the poor follow the population; set rescale_population = true for the round to "
        "follow the weights.",
    )


def _cause(ratio: float, is_raster: bool) -> str:
    density = "If the population is a raster of people per km², set density = true."
    if _agree(ratio, 1, 1.8):
        dated = (
            "The population may come from an old census or another year than the weights, or the "
            "two may not cover the same people."
        )
        return f"{dated} {density}" if is_raster else dated
    if is_raster:
        return f"{density} If not, check that it covers the map, and the scale of `weight`."
    if _agree(ratio, 1000, 1.5):
        return "The population may be in thousands, or the weights have implied decimals."
    if ratio > 1:
        return (
            "The population may be a density, a sample or a part of the country, or the weights "
            "have implied decimals."
        )
    return (
        "The survey may be a part of its sample, or its weights scaled down, or the population "
        "may count the same people in several rows."
    )


def _share_note(survey: Survey, population: Population, totals: Totals) -> Note | None:
    at = np.flatnonzero(totals.is_surveyed)
    (weighted, counted), variance = totals.sums, totals.variance[at]
    ours, theirs = totals.weighted[at] / weighted, totals.counted[at] / counted
    error = np.sqrt((1 - ours) ** 2 * variance + ours**2 * (variance.sum() - variance)) / weighted
    gap, ratio = np.abs(ours - theirs), np.maximum(ours / theirs, theirs / ours)
    is_real = (gap > _ERRORS * error) & (gap > _SHARE_GAP)
    rates = _poverty_rates(survey, totals)
    moves_rate = rates is not None and abs(rates[at] @ (ours - theirs)) > _RATE_GAP
    # Household size differs between regions, so shares of households and of people do too.
    is_large = ratio > _SHARE_RATIO * (1.25 if totals.lacks_size else 1)
    if not (is_real & (is_large | moves_rate)).any():
        return None
    names, order = population.geography.regions.names, np.argsort(-gap, kind="stable")
    shown = "; ".join(
        f"{names[at[it]]!r} {ours[it]:.1%} against {theirs[it]:.1%}" for it in order[:_SHOWN]
    )
    more = f"; and {len(at) - _SHOWN:,} more regions" * (len(at) > _SHOWN)
    effect = ""
    if rates is not None:
        effect = (
            f" The survey's national poverty rate is {rates[at] @ ours:.1%}, but "
            f"{rates[at] @ theirs:.1%} with the population's shares, which a model's figures use."
        )
    return Note(
        "weights",
        f"The survey's weights and the population give the regions different shares: {shown}{more}."
        f"{effect} One of them may rest on an old census or draw the regions otherwise, or the "
        "sample was not stratified by region. If the weights are right, set "
        "rescale_population = true for the round.",
    )


def _poverty_rates(survey: Survey, totals: Totals) -> Floats | None:
    """(R,) at the first line."""
    if survey.binary:
        is_poor = survey.welfare == 1
    elif survey.lines:
        lines = survey.lines[0].by_area
        is_poor = survey.welfare < np.where(
            survey.area == UNKNOWN, lines.mean(), lines[survey.area]
        )
    else:
        return None
    poor = np.bincount(survey.region, survey.weight * survey.size * is_poor, len(totals.weighted))
    return poor / np.where(totals.is_surveyed, totals.weighted, 1)


def _rescaled(population: Population, totals: Totals) -> tuple[Population, Note]:
    """Each region gets the weights' total, or their share if their total means nothing."""
    weighted, counted = totals.sums
    held = np.bincount(population.geography.subarea_region, population.people)
    keeps_total = totals.is_normalised or totals.unit != "people"
    total = held[totals.is_surveyed].sum() if keeps_total else weighted
    overall = 1 if keeps_total else weighted / counted
    factor = np.where(totals.is_surveyed, totals.weighted / weighted * total / held, overall)
    by_subarea = factor[population.geography.subarea_region]
    households = population.households
    if households is not None and population.census is None:
        households = households * by_subarea
    message = (
        f"The population was rescaled to the {'shares of the ' * keeps_total}survey's weights, "
        f"region by region, by factors from {factor.min():.3g} to {factor.max():.3g}. It was "
        f"{held.sum():,.0f} and is {held @ factor:,.0f}."
    )
    rescaled = replace(population, people=population.people * by_subarea, households=households)
    return rescaled, Note("population", message, "info")


def _agree(first: float, second: float, ratio: float) -> bool:
    return bool(1 / ratio < first / second < ratio)
