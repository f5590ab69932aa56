"""Time svy-sae. `benchmarks.speed` runs this file with the Python of svy-sae's own environment."""

import json
import sys
import time

import numpy as np
import polars as pl
from svy_sae import UnitLevel
from svy_sae.core.enumerations import Indicator

DRAWS = 100
FEWER, MORE = 2, 5
INDICATORS = {"headcount": Indicator.POVERTY_HEADCOUNT, "gini": Indicator.GINI}


def main(path: str, indicator: str) -> None:
    data = np.load(path)
    survey, census = (pl.DataFrame(data[name]) for name in ("survey_x", "census_x"))
    covariates = survey.columns
    survey = survey.with_columns(area=data["survey_area"], welfare=data["welfare"])
    census = census.with_columns(area=data["census_area"])

    def run(replicates: int) -> tuple[float, dict[int, float]]:
        start = time.process_time()
        result = UnitLevel(survey).ebp(
            y="welfare",
            x=covariates,
            area="area",
            pop_data=census,
            transformation="log",
            indicators=[INDICATORS[indicator]],
            threshold=float(data["line"]),
            n_mc=DRAWS,
            n_reps=replicates,
            rstate=1,
        )
        seconds = time.process_time() - start
        return seconds, {int(each.area): float(each.pred) for each in result.prediction}

    run(FEWER)  # compiles its kernels, which is not counted
    (fewer, _), (more, estimates) = run(FEWER), run(MORE)
    print(json.dumps({"seconds": (more - fewer) / (MORE - FEWER), "estimates": estimates}))


if __name__ == "__main__":
    main(*sys.argv[1:])
