"""The numbers behind the budget slider: those of `povertymap allocate`, at each of its stops."""

from typing import Any

import numpy as np

from povertymap.estimators.targeting.allocation import Areas, Programme, Rule, allocate, performance
from povertymap.estimators.targeting.ranks import rank_of
from povertymap.report.publication import Publication
from povertymap.report.tables.allocation import areas_of

STOPS = 100


def budget_data(publication: Publication) -> dict[str, Any]:
    """By headcount. It is empty where there are no joint draws, or no population."""
    if (draws := publication.draws) is None or publication.table["people"].has_nulls():
        return {}
    keys = [it.key for it in publication.indicators if it.counts_the_poor]
    return {key: _of_headcount(areas_of(publication.table, draws, key)) for key in keys}


def _of_headcount(areas: Areas) -> dict[str, Any]:
    along = np.arange(1, STOPS + 1) / STOPS
    people = np.maximum(np.floor(along * areas.people.sum()), 1)[:, None]
    counts = np.unique(np.ceil(np.round(along * len(areas.people), 9)))[:, None]
    rules: list[Rule] = ["poorest", "poor"] if areas.own.gap is None else ["poorest", "poor", "gap"]
    programmes: dict[str, Programme] = {rule: Programme(rule, people=people) for rule in rules}
    programmes["areas"] = Programme(areas=counts)
    return {
        "order": np.argsort(rank_of(areas.own.rate)).tolist(),
        "ways": {way: _stops(programme, areas) for way, programme in programmes.items()},
    }


def _stops(programme: Programme, areas: Areas) -> dict[str, Any]:
    """Measures are in tenths of a percent, as they are shown."""
    served = allocate(programme, areas).served
    return {
        "areas": (served > 0).sum(axis=1).tolist(),
        "people": np.rint(served.sum(axis=1)).astype(int).tolist(),
        "measures": {
            name: np.rint(1000 * values.T).astype(int).tolist()
            for name, values in performance(programme, areas).items()
        },
    }
