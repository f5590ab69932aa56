"""A region whose estimate is the survey's own figure, or an official one, has that figure's error.

Replicates would give the error expected of this very sample under the model. One number should not
be published with two errors, and the design's needs no model.
"""

import numpy as np

from povertymap.estimators.benchmarking.adjustment import Benchmark
from povertymap.estimators.data import Flags, Floats
from povertymap.estimators.direct.intervals import design_interval, smoothed_interval
from povertymap.estimators.mse.intervals import MseEstimate


def with_target_errors(
    found: MseEstimate, benchmark: Benchmark, i: int, final: Floats
) -> MseEstimate:
    """(P,) `found`, but for the regions and the nation whose `final` is a matched figure."""
    inputs, targets = benchmark.inputs, benchmark.targets
    if not benchmark.scales[i] or inputs.later is not None:
        return found
    wider, direct = slice(inputs.axis.areas, None), inputs.direct
    se, degrees = _of_whole_domains(benchmark, i, final[wider])
    is_direct = _same(final[wider], direct.estimate[i, wider]) & (direct.se[i, wider] > 0)
    is_direct &= ~targets.official[i].any()
    se = np.where(is_direct, direct.se[i, wider], se)
    degrees = np.where(is_direct, direct.degrees[wider], degrees)
    ends = np.array(design_interval(inputs.indicators[i].is_rate, final[wider], se, degrees))
    if not inputs.indicators[i].is_rate:
        ends = np.where(is_direct, np.array(smoothed_interval(inputs, i))[:, wider], ends)
    columns = np.array([found.rmse, found.lower, found.upper])
    columns[:, wider] = np.where(np.isnan(se), columns[:, wider], [se, *ends])
    return MseEstimate(*columns)


def _same(one: Floats, other: Floats) -> Flags:
    return np.isclose(one, other, rtol=1e-9, atol=0)


def _of_whole_domains(benchmark: Benchmark, i: int, final: Floats) -> tuple[Floats, Floats]:
    """(R + 1,) errors and degrees of freedom of places made of matched domains; NaN elsewhere.

    Domains are taken as sampled independently, as strata are.
    """
    targets, axis = benchmark.targets, benchmark.inputs.axis
    domains, stated = targets.domains, ~np.isnan(targets.official_se[i])
    people = np.zeros((axis.regions, domains.count))
    np.add.at(people, (axis.area_region[targets.areas.of], domains.of), domains.people)
    people = np.vstack([people, domains.total])
    is_reliable = (stated | (targets.se[i] > 0)) & ~targets.thin[i] & np.isfinite(targets.figure[i])
    shares = people / people.sum(axis=1, keepdims=True)
    whole = ((people == 0) | (_same(people, domains.total) & is_reliable)).all(axis=1)
    matched = whole & _same(final, shares @ np.nan_to_num(targets.figure[i]))
    se = np.sqrt(shares**2 @ np.nan_to_num(targets.se[i]) ** 2)
    degrees = np.sign(people) @ np.where(stated, 1e6, targets.sample.degrees)
    return np.where(matched, se, np.nan), degrees
