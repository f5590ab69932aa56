"""Draw stratified two-stage surveys from a census with known welfare."""

from dataclasses import dataclass, replace

import numpy as np

from povertymap.estimators.data import Covariates, Floats, Geography, Ints, Survey
from povertymap.inputs.errors import InputError


@dataclass(frozen=True)
class KnownCensus:
    """Every household, sorted by sub-area."""

    subarea: Ints
    size: Floats
    welfare: Floats
    covariates: Covariates | None = None


@dataclass(frozen=True)
class SurveyDesign:
    """Regions are strata. Clusters are sub-areas, drawn in proportion to their households."""

    clusters: Ints  # (R,)
    households: int  # in each cluster
    shuffled: bool = True  # False keeps sub-areas in the order of their ids, which evens the spread

    @classmethod
    def like(
        cls, survey: Survey, regions: int, clusters: int | None, households: int | None
    ) -> "SurveyDesign":
        """The design of `survey`, rescaled to so many `clusters` of so many `households`."""
        _, first, counts = np.unique(survey.cluster, return_index=True, return_counts=True)
        own = np.bincount(survey.region[first], minlength=regions)
        total = len(first) if clusters is None else clusters
        if total < (own > 0).sum():
            raise InputError(
                f"{total} clusters cannot cover the round's {(own > 0).sum()} regions."
            )
        quota = np.where(own > 0, np.maximum(own * total / own.sum(), 1), 0)
        allocated = np.floor(quota).astype(np.intp)
        while (left := total - allocated.sum()) != 0:
            can_move = allocated > (0 if left > 0 else 1)
            allocated[np.where(can_move, left * (quota - allocated), -np.inf).argmax()] += np.sign(
                left
            )
        return cls(allocated, households or round(float(np.median(counts))))


def inclusion_probabilities(sizes: Floats, count: int) -> Floats:
    """Proportional to size and summing to `count`; units too large for that are certain."""
    certain = np.zeros(len(sizes), dtype=bool)
    while not certain.all():
        chances = np.where(certain, 1, (count - certain.sum()) * sizes / sizes[~certain].sum())
        if (chances <= 1).all():
            return chances
        certain |= chances > 1
    return np.ones(len(sizes))


def draw_survey(
    census: KnownCensus,
    geography: Geography,
    design: SurveyDesign,
    template: Survey,
    rng: np.random.Generator,
) -> Survey:
    """One survey, with the poverty lines of `template`.

    Sub-areas are drawn systematically from a list. A map without sub-areas has no clusters to
    draw, so each region gets a simple random sample of the same size.
    """
    starts = np.searchsorted(census.subarea, np.arange(len(geography.subareas) + 1))
    sizes = np.diff(starts)
    rows, weights = [], []
    for region in np.flatnonzero(design.clusters):
        units = np.flatnonzero((geography.subarea_region == region) & (sizes > 0))
        if len(units) == 0:
            continue
        if not geography.has_subareas:
            frame = np.concatenate([np.arange(starts[unit], starts[unit + 1]) for unit in units])
            take = min(len(frame), design.clusters[region] * design.households)
            rows += list(rng.choice(frame, (take, 1), replace=False))
            weights += [len(frame) / take] * take
            continue
        units = rng.permutation(units) if design.shuffled else units
        chances = inclusion_probabilities(sizes[units].astype(float), design.clusters[region])
        hit = np.diff(np.floor(np.concatenate([[0], np.cumsum(chances)]) + rng.uniform())) > 0
        for unit, chance in zip(units[hit], chances[hit], strict=True):
            take = min(sizes[unit], design.households)
            rows.append(starts[unit] + rng.choice(sizes[unit], take, replace=False))
            weights.append(sizes[unit] / take / chance)

    cluster = np.repeat(np.arange(len(rows)), [len(each) for each in rows])
    drawn = np.concatenate(rows)
    subarea, table = census.subarea[drawn], census.covariates
    region_of = geography.subarea_region[subarea]
    return Survey(
        welfare=census.welfare[drawn],
        weight=np.array(weights)[cluster],
        size=census.size[drawn],
        cluster=cluster,
        stratum=region_of,
        subarea=subarea,
        area=geography.subarea_area[subarea],
        region=region_of,
        lines=template.lines,
        covariates=replace(table, values=table.values[drawn]) if table else None,
        binary=template.binary,
    )
