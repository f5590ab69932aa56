import polars as pl
import pytest

from povertymap.sql.comparison import moves


def table(*rows):
    schema = {"level": str, "id": str, "estimate": float, "rmse": float}
    frame = pl.DataFrame(rows, schema, orient="row")
    return frame.with_columns(name=pl.col("id"), indicator=pl.lit("headcount"))


def test_moves_are_ranked_against_their_errors_and_no_place_is_lost():
    earlier = table(
        ("area", "1", 0.2, 0.3),
        ("region", "1", 0.2, 0.03),
        ("area", "certain", 0.2, 0.0),
        ("area", "gone", 0.2, 0.1),
    )
    later = table(
        ("area", "1", 0.7, 0.4),
        ("region", "1", 0.1, 0.04),
        ("area", "certain", 0.3, 0.0),
        ("area", "new", 0.2, None),
    )

    found = moves(earlier, later)

    assert found["name"].to_list() == ["1", "1", "certain", "gone", "new"]
    assert found["change"].to_list() == pytest.approx([-0.1, 0.5, 0.1, None, None])
    assert found["change_in_errors"].to_list() == pytest.approx([-2, 1, None, None, None])
