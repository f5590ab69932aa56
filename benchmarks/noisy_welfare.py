"""The noisy-welfare check of Masaki et al. (2020, Table 15), on any census with known welfare.

Run as `python -m benchmarks.noisy_welfare PROJECT CENSUS --round NAME --out DIR`. Welfare gains an
area effect of variance 0.5 and a household error of variance 1, and the line keeps its percentile.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.scoring import print_scores
from povertymap.estimators.data import Line
from povertymap.estimators.evaluation.repeated import evaluate
from povertymap.estimators.evaluation.surveys import SurveyDesign
from povertymap.estimators.indicators.measures import Quantile
from povertymap.inputs.project.file import load_project
from povertymap.inputs.project.method_specs import read_method_specs
from povertymap.inputs.work import silent
from povertymap.releases.evaluation import Study

METHODS = ("direct", "fay_herriot", "masaki2020", "default")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("project", type=Path)
    parser.add_argument("census", type=Path)
    parser.add_argument("--round", required=True)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--surveys", type=int, default=10)
    parser.add_argument("--bootstrap", type=int, default=100)
    given = parser.parse_args()

    overrides = [f"model.bootstrap={given.bootstrap}"]
    project = load_project(given.project, overrides)
    methods = read_method_specs(project, overrides, METHODS)
    study = Study(project, given.round, given.out, methods, given.census)
    dataset, mapped = study.inputs(silent)
    census, survey = study.census(given.census, dataset, mapped)[0], dataset.survey
    geography, rng = dataset.population.geography, np.random.default_rng(project.model.seed)

    area = geography.subarea_area[census.subarea]
    poor = np.average(census.welfare < survey.lines[0].by_area[area], weights=census.size)
    noise = rng.normal(0, 0.5**0.5, len(geography.areas))[area] + rng.standard_normal(len(area))
    census = replace(census, welfare=census.welfare + noise)
    line = Quantile(float(poor))(census.welfare, census.size)
    survey = replace(survey, lines=(Line("", np.full(len(geography.areas), line)),))
    design = SurveyDesign.like(survey, len(geography.regions), None, None)
    trials = evaluate(
        census, dataset.population, survey, design, methods, surveys=given.surveys, seed=2020
    )
    by_method = {name: trials[name, "headcount"] for name in methods}
    print_scores(f"{given.surveys} surveys of noisy welfare, {poor:.0%} poor", by_method)


if __name__ == "__main__":
    main()
