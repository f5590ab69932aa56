"""`Estimation.targeting`, for each kind of method."""

import polars as pl
import pytest

from povertymap import InputError
from tests.app.test_api import by_village

COLUMNS = ["id", "name", "indicator", "rank", "rank_lower", "rank_upper", "p_poorest_fifth"]
COLUMNS += ["p_above_nation", "poor", "poor_lower", "poor_upper"]


def test_ranks_start_from_the_poor_end_of_each_indicator():
    middle = round(by_village(indicators="mean").table["estimate"][-1])
    found = by_village(
        bootstrap=5,
        indicators=["headcount", "mean", "gini"],
        poorest_shares=0.5,
        thresholds=[0.3, middle],
    )
    assert found.targeting.columns == [*COLUMNS, "p_poorest_50", "p_above_0.3", f"p_above_{middle}"]
    both = found.targeting.join(found.table.filter(level="area"), ["id", "indicator"]).sort("rank")
    rate, mean = both.filter(indicator="headcount"), both.filter(indicator="mean")
    assert len(both) == 2 * len(rate)
    assert rate["estimate"].is_sorted(descending=True)
    assert mean["estimate"].is_sorted()
    assert (rate["poor_upper"] == rate["upper"] * rate["people"]).all()
    assert mean["poor"].null_count() == mean["p_above_0.3"].null_count() == len(mean)
    assert mean[f"p_above_{middle}"][0] < mean[f"p_above_{middle}"][-1]


@pytest.mark.parametrize(
    "model",
    [
        {"benchmark": "logit"},
        {"method": "ell", "effects": None, "variance": None},
        {"method": "fay_herriot", "effects": None, "variance": None, "transform": None},
    ],
)
def test_every_model_ranks_every_area(model):
    table = by_village(bootstrap=10, **model).targeting
    assert sorted(table["rank"]) == list(range(1, len(table) + 1))
    assert table.select(pl.col("rank").is_between("rank_lower", "rank_upper").all()).item()
    assert (table["rank_lower"] < table["rank_upper"]).any()


def test_without_replicates_a_note_says_why():
    found = by_village()
    assert found.targeting is None
    assert any("no targeting.csv: model.bootstrap = 0" in it.message for it in found.notes)


def test_percentages_are_not_taken_for_shares():
    with pytest.raises(InputError, match="poorest_shares"):
        by_village(poorest_shares=[10])
    notes = by_village(bootstrap=2, thresholds=30).notes
    assert any("write 0.3" in it.message and it.severity == "warning" for it in notes)
