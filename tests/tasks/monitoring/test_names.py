import re

from hypothesis import given
from hypothesis import strategies as st

from povertymap.tasks.monitoring.names import distinct_slug


def test_a_plain_round_keeps_its_name():
    assert [distinct_slug(name) for name in ("2023", "wave-2")] == ["2023", "wave-2"]


def test_rounds_that_differ_in_case_or_punctuation_stay_apart():
    names = ["2023-q1", "2023_q1", "2023-Q1", "2023 q1", "2023.q1", "2023-q1-"]
    assert len({distinct_slug(name) for name in names}) == len(names)


@given(st.text(min_size=1, max_size=60))
def test_any_round_gives_a_key_that_prefect_accepts(name):
    assert re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", distinct_slug(name))
