"""The plain Monte Carlo predictor: simulate every household, and apply the textbook formulas.

It shares no code with the closed forms, tables and histograms that it is the oracle for.
"""

import numpy as np


def quantile(share):
    def of(welfare, weights, line):
        return np.quantile(welfare, share, weights=weights, method="inverted_cdf")

    return of


def gini(welfare, weights, line):
    """One less twice the area under the Lorenz curve."""
    people, held = lorenz(welfare, weights)
    return 1 - 2 * np.trapezoid(held, people)


def quintile_share(welfare, weights, line):
    low, high = np.interp([0.2, 0.8], *lorenz(welfare, weights))
    return (1 - high) / low


def lorenz(welfare, weights):
    order = np.argsort(welfare)
    people, held = (np.append(0, np.cumsum(x[order])) for x in (weights, weights * welfare))
    return people / people[-1], held / held[-1]


def mld(welfare, weights, line):
    return np.average(np.log(np.average(welfare, weights=weights) / welfare), weights=weights)


def theil(welfare, weights, line):
    relative = welfare / np.average(welfare, weights=weights)
    return np.average(relative * np.log(relative), weights=weights)


def poverty(power):
    def of(welfare, weights, line):
        shortfall = np.clip((line - welfare) / line, 0, 1)
        return np.average((welfare < line) * shortfall**power, weights=weights)

    return of


FORMULAS = {
    "headcount": poverty(0),
    "gap": poverty(1),
    "severity": poverty(2),
    "mean": lambda welfare, weights, line: np.average(welfare, weights=weights),
    "median": quantile(0.5),
    "p10": quantile(0.1),
    "gini": gini,
    "mld": mld,
    "theil": theil,
    "quintile_share": quintile_share,
}


def simulated_censuses(inputs, transform, draw, rng, draws, known=None):
    """(draws, I, P) every indicator in `draws` censuses. `known` is (census rows, scores)."""
    population = inputs.population
    geography, census = population.geography, population.census
    if census is None:
        row = np.repeat(np.arange(len(population.people)), population.households.astype(int))
        area, weights = geography.subarea_area[row], np.ones(len(row))
    else:
        row = np.arange(len(census.size))
        area, weights = geography.subarea_area[census.subarea], census.size
    levels = (area, geography.area_region[area], 0 * area)
    places = [np.flatnonzero(level == k) for level in levels for k in range(level.max() + 1)]

    values = np.empty((draws, len(inputs.indicators), len(places)))
    for number in range(draws):
        world = draw(rng)
        scale = np.broadcast_to(world.scale, world.location.shape)
        scores = world.location[row] + scale[row] * world.distribution.draw(rng, len(row))
        if known:
            scores[known[0]] = known[1]
        welfare = transform.inverse(scores)
        for i, indicator in enumerate(inputs.indicators):
            formula, line = FORMULAS[indicator.name], indicator.line[area]
            values[number, i] = [formula(welfare[p], weights[p], line[p]) for p in places]
    return values
