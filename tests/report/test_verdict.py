"""An evaluation's scores in words."""

import polars as pl
import pytest

from povertymap.report.evaluation.verdict import verdict

HELD_OUT = {"areas": 150.0, "held_out_bias": 0.0, "held_out_rmse": 0.1, "stated_rmse": 0.08}
HELD_OUT |= {"direct_noise": 0.08, "variance_ratio": 1.56, "held_out_coverage": 0.9}
CENSUS = {"coverage": 0.95, "coverage_se": 0.005, "coverage_unsampled": None, "rmse": 0.05}
CENSUS |= {"coverage_fifth_1": 0.94, "coverage_fifth_5": 0.94, "share_estimated": 1.0}


def said(*rows, settings=None):
    names = "abc"[: len(rows)]
    scores = pl.DataFrame(rows).with_columns(method=pl.Series(list(names)), indicator=pl.lit("gap"))
    return " ".join(verdict(scores, dict.fromkeys(names, settings or {})))


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (HELD_OUT, "are too short"),
        (HELD_OUT, "about 25% larger"),
        (HELD_OUT | {"held_out_coverage": 0.96}, "a few areas miss by far"),
        (HELD_OUT | {"areas": 12.0}, "may be too short"),
        (HELD_OUT | {"variance_ratio": 1.05}, "agree with the survey"),
        (HELD_OUT | {"variance_ratio": 1.05, "direct_noise": 0.2}, "could pass too"),
        (HELD_OUT | {"variance_ratio": 0.5}, "wider than they need be"),
        (HELD_OUT | {"held_out_bias": -0.05}, "too low by 0.05"),
        ({"areas": 2.0}, "nothing to judge"),
        (CENSUS, "can be trusted"),
        (CENSUS | {"coverage": 0.8}, "too short"),
        (CENSUS | {"coverage": 0.925}, "may be chance"),
        (CENSUS | {"coverage_unsampled": 0.0}, "0% in unsampled areas"),
        (CENSUS | {"coverage": None}, "no intervals"),
    ],
)
def test_scores_are_told_in_words(row, words):
    assert words in said(row)


def test_advice_starts_from_the_settings_that_shorten_intervals():
    assert 'Try effects = "two_fold"' in said(HELD_OUT, settings={"effects": "area"})
    assert "Try" not in said(HELD_OUT | {"variance_ratio": 1.0}, settings={"effects": "area"})


def test_methods_are_ranked_only_on_the_same_areas():
    direct = CENSUS | {"rmse": 0.01, "share_estimated": 0.6}
    told = said(CENSUS, CENSUS | {"rmse": 0.04}, direct)
    assert "b is the most accurate: 20% less RMSE than a" in told
