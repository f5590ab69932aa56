"""An evaluation's tables and files."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from povertymap.estimators.data import Flags, Floats, Places
from povertymap.estimators.evaluation.holdout import HeldOut, score_held_out
from povertymap.estimators.evaluation.scores import Trials, score
from povertymap.inputs.errors import Note
from povertymap.report.evaluation.plots import draw_accuracy, draw_coverage, draw_held_out
from povertymap.report.evaluation.verdict import verdict
from povertymap.report.exports.plain_tables import write_csv

Key = tuple[str, str]  # method, indicator
SHARES = ("coverage", "share_", "agreement", "relative_bias", "mean_cv")


@dataclass(frozen=True)
class Evaluation:
    scores: pl.DataFrame  # a row for each method and indicator
    areas: pl.DataFrame  # a row for each of those and each area
    description: Mapping[str, Any]
    notes: Sequence[Note] = ()

    @property
    def verdict(self) -> list[str]:
        return verdict(self.scores, self.description["methods"])

    def write(self, folder: Path) -> None:
        (folder / "verdict.txt").write_text("\n\n".join(self.verdict) + "\n", encoding="utf-8")
        write_csv(self.scores, folder / "scores.csv")
        write_csv(self.areas, folder / "areas.csv")
        text = json.dumps(self.description, indent=2, ensure_ascii=False)
        (folder / "evaluation.json").write_text(text + "\n", encoding="utf-8")
        if "truth" in self.areas.columns:
            draw_coverage(self.scores, folder / "coverage.png")
            draw_accuracy(self.areas, self.scores, folder / "accuracy.png")
        else:
            draw_held_out(self.areas, self.scores, folder / "held_out.png")


def shown_score(criterion: str, value: float | None) -> str:
    """A score as the terminal and Prefect's UI write it."""
    if value is None:
        return ""
    if any(word in criterion for word in SHARES):
        return f"{value:.1%}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def against_census(
    trials: Mapping[Key, Trials], areas: Places, how: Mapping[str, Any], notes: Sequence[Note]
) -> Evaluation:
    """Scores, overall and by area, of repeated surveys from a census whose truth is known."""
    scores = _scores({key: score(each) for key, each in trials.items()})
    columns = {key: _over_surveys(each) for key, each in trials.items()}
    return Evaluation(scores, _by_area(columns, areas), how, notes)


def against_held_out(
    held: Mapping[Key, HeldOut], areas: Places, how: Mapping[str, Any], withheld: Flags
) -> Evaluation:
    """`withheld` areas are scored but show no miss, which would give away a direct estimate."""
    scores = _scores({key: score_held_out(each) for key, each in held.items()})
    columns = {
        key: {
            "estimate": each.full.estimate,
            "held_out": each.estimate,
            "held_out_rmse": each.rmse,
            "direct_noise": np.sqrt(each.sampling_variance),
            "standardised_miss": np.where(withheld, np.nan, each.standardised_miss),
        }
        for key, each in held.items()
    }
    return Evaluation(scores, _by_area(columns, areas), how)


def _over_surveys(trials: Trials) -> dict[str, Floats]:
    def mean(values: Any, where: Any) -> Floats:
        surveys = where.sum(axis=0)
        return np.where(where, values, 0).sum(axis=0) / np.where(surveys > 0, surveys, np.nan)

    found, scored, has = trials.estimates, trials.scored, trials.has_interval
    return {
        "truth": trials.truth[0],
        "mean_estimate": mean(found.estimate, scored),
        "rmse": np.sqrt(mean((found.estimate - trials.truth) ** 2, scored)),
        "stated_rmse": np.sqrt(mean(found.rmse**2, has)),
        "coverage": mean(trials.covered, has),
        "share_sampled": trials.sampled.mean(axis=0),
    }


def _scores(rows: Mapping[Key, Mapping[str, float]]) -> pl.DataFrame:
    table = [{"method": key[0], "indicator": key[1], **row} for key, row in rows.items()]
    return pl.DataFrame(table, infer_schema_length=None).fill_nan(None)


def _by_area(columns: Mapping[Key, Mapping[str, Floats]], areas: Places) -> pl.DataFrame:
    places = {"id": areas.ids, "name": areas.names}
    return pl.concat(
        pl.DataFrame({"method": method, "indicator": indicator, **places, **values})
        for (method, indicator), values in columns.items()
    ).fill_nan(None)
