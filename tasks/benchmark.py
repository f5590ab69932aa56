"""The task that benchmarks the estimates and gives them intervals."""

import logging

import numpy as np

from povertymap.estimators import engine
from povertymap.estimators.mse.bootstrap import Replicates
from povertymap.estimators.results import Result
from povertymap.releases.planning import RoundPlan
from povertymap.tasks.monitoring.steps import step

log = logging.getLogger(__name__)


@step("benchmark", "benchmark {plan.round}")
def benchmark_estimates(plan: RoundPlan, fit: engine.Fit, replicates: Replicates | None) -> Result:
    """Make the areas add up to their benchmarks, and give each its MSE and interval."""
    result = engine.benchmark_estimates(fit, replicates)
    name, first = next(iter(result.indicators.items()))
    areas = first.levels["area"]
    moved = np.nan_to_num(np.abs(areas.estimate - areas.unbenchmarked)).mean()
    log.info("Benchmarking moved the areas' %s by %.3g on average", name, moved)
    return result
