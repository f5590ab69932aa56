"""CPU time and accuracy of each transform, fitter, weighting and selector on the Sri Lankan case.

    python -m benchmarks.model_options [--case ../shared/sri_lanka] [--out FOLDER] [SETTING ...]

Each row changes one setting of the default model, and estimates from the large survey with 200
replicates. Layers are ingested once, into `--out` if given, and that time is not counted.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from povertymap.dataset.assemble import assemble
from povertymap.estimators.engine import estimate
from povertymap.inputs.project.file import load_project
from povertymap.inputs.work import silent
from povertymap.releases.layers import round_covariates
from povertymap.releases.workspace import open_workspace

SETTINGS = (
    "method=eb",
    "transform=box_cox",
    "transform=log_shift",
    "transform_by=skewness",
    "transform=none",
    "fit=ml",
    "fit=henderson",
    "weighting=pseudo_eb",
    "predictor=eblup",
    "selection=cv_lasso",
    "selection=stepwise",
    "selection=none",
    'include=["lights"]',
    'exclude=["lights"]',
    'indicators=["headcount","mean"]',
    'indicators=["headcount","median"]',
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("settings", nargs="*", default=SETTINGS)
    parser.add_argument("--case", type=Path, default=Path("../shared/sri_lanka"))
    parser.add_argument("--out", type=Path)
    options = parser.parse_args()
    project = load_project(options.case)
    with (
        tempfile.TemporaryDirectory() as scratch,
        open_workspace(project, options.out or Path(scratch)) as workspace,
    ):
        data = assemble(project, "large", *round_covariates(workspace, "large", silent))
    rates = dict(pl.read_csv(options.case / "truth.csv")["dsd_id", "headcount_low_line"].rows())
    truth = np.array([rates[area] for area in data.population.geography.areas.ids])

    print("| Setting | CPU seconds | Headcount's RMSE | Intervals that cover |")
    for setting in options.settings:
        model, start = load_project(options.case, [f"model.{setting}"]).model, time.process_time()
        found = estimate(data.survey, data.population, model).indicators["headcount"].levels["area"]
        seconds, error = (
            time.process_time() - start,
            np.sqrt(np.mean((found.estimate - truth) ** 2)),
        )
        covered = np.mean((found.lower <= truth) & (truth <= found.upper))
        print(f"| `{setting}` | {seconds:.1f} | {error:.4f} | {covered:.0%} |", flush=True)


if __name__ == "__main__":
    main()
