"""The direct change between two rounds, whose error is smaller where they share clusters."""

from dataclasses import dataclass, replace

import numpy as np

from povertymap.estimators.data import UNKNOWN, Floats, Ints, Survey
from povertymap.estimators.direct.estimates import Domains
from povertymap.estimators.indicators.definitions import Average, Indicator
from povertymap.estimators.indicators.measures import Measure
from povertymap.estimators.method_interface import EstimationInputs


@dataclass(frozen=True)
class Panel:
    """Both surveys, with clusters and strata numbered so that equal numbers are the same ones."""

    surveys: tuple[Survey, Survey]
    households: Ints  # (2, m) the rows of the households that are known to be in both


def direct_change(
    rounds: tuple[EstimationInputs, EstimationInputs], name: str, panel: Panel | None
) -> tuple[Floats, Floats, Floats]:
    """(P,) the change of one indicator, its standard error, and the two estimates' correlation.

    The rounds of a panel are stacked into one design, as R's survey package would have them.
    """
    rows = [[it.name for it in each.indicators].index(name) for each in rounds]
    first, second = (each.direct.estimate[i] for each, i in zip(rounds, rows, strict=True))
    one, two = (each.direct.se[i] for each, i in zip(rounds, rows, strict=True))
    indicators = [each.indicators[i] for each, i in zip(rounds, rows, strict=True)]
    if panel is None or not all(
        isinstance(it, Average) or isinstance(it.of, Measure) for it in indicators
    ):
        return second - first, np.hypot(one, two), np.zeros_like(one)
    stacked = np.hstack([_stacked(panel, rounds, indicators, level) for level in range(3)])
    product = 2 * stacked[0] * stacked[1]
    correlation = (stacked[0] ** 2 + stacked[1] ** 2 - stacked[2] ** 2) / np.where(
        product > 0, product, np.inf
    )
    correlation, se = np.clip(np.nan_to_num(correlation), -1, 1), stacked[2]
    if any(it.replicate_weights is not None for it in panel.surveys):
        se = np.sqrt(np.maximum(one**2 + two**2 - 2 * correlation * one * two, 0))
    return second - first, np.where(np.isnan(one + two), np.nan, se), correlation


def _stacked(
    panel: Panel,
    rounds: tuple[EstimationInputs, EstimationInputs],
    indicators: list[Indicator],
    level: int,
) -> Floats:
    """(3, places) standard errors of the earlier estimate, the later one and their difference."""
    rows = list(rounds[1].axis.levels.values())[level]
    count, places, weights, influences = rows.stop - rows.start, [], [], []
    for survey, inputs, indicator in zip(panel.surveys, rounds, indicators, strict=True):
        place = list(inputs.axis.of_households(survey).values())[level]
        domains = Domains(survey, place, count)
        lines = inputs.axis.household_lines(indicator.line, survey)
        influences.append(_influence(indicator, survey, lines, domains, place))
        weights.append(survey.weight * survey.size / np.append(domains.total, 1)[place])
        places.append(place)
    weight = np.concatenate(weights)
    both = replace(
        panel.surveys[1],
        weight=weight,
        size=np.ones_like(weight),
        replicate_weights=None,
        cluster=np.concatenate([it.cluster for it in panel.surveys]),
        stratum=np.concatenate([it.stratum for it in panel.surveys]),
    )
    domains = Domains(both, np.concatenate(places), count)
    contrasts = ((1, 0), (0, 1), (-1, 1))
    values = (np.concatenate([a * influences[0], b * influences[1]]) for a, b in contrasts)
    return np.array([domains.total * domains.clustered_se(it) for it in values])


def _influence(
    indicator: Indicator, survey: Survey, lines: Floats, domains: Domains, place: Ints
) -> Floats:
    """(n,) each household's linearised value, with a mean of zero in each place."""
    if isinstance(indicator, Average):
        values = indicator.of(survey.welfare, lines)
    else:
        assert isinstance(indicator.of, Measure)
        values, people = np.zeros(len(place)), survey.weight * survey.size
        with np.errstate(divide="ignore", invalid="ignore"):
            for at, rows in domains.members(survey.welfare):
                shares = people[rows] / domains.total[at]
                values[rows] = indicator.of.influence(survey.welfare[rows], shares)
        values = np.where(np.isfinite(values), values, 0)
    return np.where(place == UNKNOWN, 0, values - domains.mean(values)[place])
