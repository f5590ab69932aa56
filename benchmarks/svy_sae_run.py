"""Time svy-sae. `benchmarks.speed` runs this file with the Python of svy-sae's own environment.

Only its bootstrap kernel is timed, once it is compiled: preparing the data and compiling take far
longer than a replicate, and would swamp the difference between two whole runs.
"""

import json
import sys
import time

import jax
import numpy as np
import polars as pl
from svy_sae import UnitLevel
from svy_sae.core.enumerations import Indicator
from svy_sae.kernels.mse import bootstrap_unit

DRAWS, REPLICATES = 100, 4
INDICATORS = {"headcount": Indicator.POVERTY_HEADCOUNT, "gini": Indicator.GINI}


def main(path: str, indicator: str) -> None:
    data = np.load(path)
    survey, census = (pl.DataFrame(data[name]) for name in ("survey_x", "census_x"))
    kernel, seconds = bootstrap_unit._run_bootstrap_ebp_batch, []

    def timed(*arguments: object, **options: object) -> object:
        start = time.process_time()
        found = jax.block_until_ready(kernel(*arguments, **options))
        seconds.append(time.process_time() - start)
        return found

    bootstrap_unit._run_bootstrap_ebp_batch = timed
    result = UnitLevel(survey.with_columns(area=data["survey_area"], y=data["welfare"])).ebp(
        y="y",
        x=survey.columns,
        area="area",
        pop_data=census.with_columns(area=data["census_area"]),
        transformation="log",
        indicators=[INDICATORS[indicator]],
        threshold=float(data["line"]),
        n_mc=DRAWS,
        n_reps=REPLICATES,
        rstate=1,
    )
    assert len(seconds) == REPLICATES, "At this size, each call should be one replicate."
    estimates = {int(each.area): float(each.pred) for each in result.prediction}
    print(json.dumps({"seconds": np.median(seconds[1:]), "estimates": estimates}))


if __name__ == "__main__":
    main(*sys.argv[1:])
