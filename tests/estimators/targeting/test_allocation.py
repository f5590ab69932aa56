"""Allocation rules and their measures, against sums done by hand and a root finder."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from povertymap.estimators.targeting.allocation import (
    Areas,
    Figures,
    Programme,
    allocate,
    performance,
    share_out,
)

PEOPLE, RATE = np.array([100.0, 200, 300, 400]), np.array([0.5, 0.1, 0.4, 0.0])
# The first two areas make one region, and the last two another.
AREAS = Areas(
    PEOPLE,
    Figures(RATE, gap=np.array([0.3, 0.05, 0.2, 0.0])),
    Figures(np.array([0.25, 0.25, 0.2, 0.2]), gap=np.full(4, 0.1)),
    draws=RATE[None],
)


@pytest.mark.parametrize(
    ("programme", "served", "money"),
    [
        (Programme(areas=2), [100, 0, 300, 0], None),
        (Programme(people=250), [100, 0, 150, 0], None),
        (Programme(areas=2, budget=800), [100, 0, 300, 0], [200, 0, 600, 0]),
        (Programme(people=200, budget=400, floor=20), [100, 10, 80, 10], [200, 20, 160, 20]),
        (Programme("poor", budget=1900), [100, 200, 300, 0], [500, 200, 1200, 0]),
        (Programme("poor", budget=1450, floor=300), PEOPLE, [300, 300, 550, 300]),
        (Programme("gap", budget=100), [100, 200, 300, 0], [30, 10, 60, 0]),
        (Programme("poor", people=380), [100, 40, 240, 0], None),
        (Programme("poor", people=700), [100, 200, 300, 100], None),
        (Programme("poor", areas=1, people=500, budget=1000), [100, 0, 0, 0], [200, 0, 0, 0]),
    ],
)
def test_each_rule_gives_what_a_clerk_would(programme, served, money):
    found = allocate(programme, AREAS)
    assert found.served == pytest.approx(served, abs=1e-3)
    assert found.money is None if money is None else found.money == pytest.approx(money, abs=1e-3)


def test_measures_count_people_and_regions_get_as_many_of_them():
    found = {key: it[0] for key, it in performance(Programme(areas=2, budget=1), AREAS).items()}
    by_regions = 50 + 20 + 120 / 7  # the first region, and a seventh of the second
    assert found == pytest.approx(
        {
            "reach": 170 / 190,
            "exclusion_error": 20 / 190,
            "inclusion_error": 230 / 400,
            "money_to_poor": 170 / 400,
            "reach_by_regions": by_regions / 190,
            "reach_gain": (170 - by_regions) / 190,
            "money_to_poor_by_regions": by_regions / 400,
            "money_to_poor_gain": (170 - by_regions) / 400,
        }
    )


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0.001, 0.999))
def test_a_share_out_spends_the_total_between_floors_and_caps(seed, along):
    rng = np.random.default_rng(seed)
    need, least = 10.0 ** rng.uniform(-8, 6, 30), rng.choice([0.0, 5.0], 30)
    most = least + rng.choice([0.0, 1, 1000], 30, p=[0.1, 0.4, 0.5])
    total = least.sum() + along * (most - least).sum()
    log = brentq(lambda it: np.clip(np.exp(it) * need, least, most).sum() - total, -60, 60)
    expected = np.clip(np.exp(log) * need, least, most)
    assert share_out(need, least, most, total) == pytest.approx(expected, rel=1e-6, abs=1e-6)
