import numpy as np
import pytest
from numpy.testing import assert_array_equal

from povertymap.dataset.population.census import _sorted_by


@pytest.mark.parametrize("bits", [1, 20, 64])
@pytest.mark.parametrize("places", [1, 300, 2**21])
def test_rows_are_sorted_by_place_then_by_the_whole_digest_then_as_they_came(bits, places):
    random = np.random.default_rng(0)
    place = random.integers(0, places, 5000)
    digest = random.integers(0, 2**bits, 5000, dtype=np.uint64)
    assert_array_equal(_sorted_by(place, digest), np.lexsort((digest, place)))
