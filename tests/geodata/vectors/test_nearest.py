import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial import KDTree

from povertymap.geodata.vectors import nearest
from povertymap.geodata.vectors.z_order import z_order

RANDOM = np.random.default_rng(0)
LAYOUTS = {
    "even": RANDOM.uniform(-2000, 2000, (3000, 2)),
    "a city, hamlets and huts": np.vstack(
        [
            RANDOM.normal(5e5, 150, (6000, 2)),
            RANDOM.uniform(-1e6, 1e6, (40, 2)).repeat(9, axis=0) + RANDOM.normal(0, 30, (360, 2)),
            RANDOM.uniform(-1e6, 1e6, (100, 2)),
        ]
    ),
    "a road": np.column_stack([RANDOM.exponential(20, 700).cumsum(), np.zeros(700)]),
    "a lattice, full of ties": 25.0 * np.indices((40, 30)).reshape(2, -1).T,
    "one leaf": RANDOM.uniform(0, 300, (26, 2)),
    "two": np.array([[0.0, 0], [1e6, 0]]),
}


@pytest.mark.parametrize("compiled_from", [0, np.inf])
@pytest.mark.parametrize("is_ordered", [True, False])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_either_search_is_exact(monkeypatch, layout, is_ordered, compiled_from):
    monkeypatch.setattr(nearest, "COMPILED_FROM", compiled_from)
    xy = LAYOUTS[layout]
    xy = xy[np.argsort(z_order(*np.round(xy.T)))] if is_ordered else xy
    points, count = np.arange(0, len(xy), 1 + len(xy) // 500), min(25, len(xy) - 1)
    found, close = nearest.neighbour_search(*xy.T.copy())(points, count, 100.0)

    squares = ((xy[points, None] - xy) ** 2).sum(axis=2)
    assert_array_equal(np.take_along_axis(squares, found, 1), np.sort(squares)[:, 1 : count + 1])
    assert all(len(set(row)) == count for row in found.tolist())
    assert_array_equal(close, (squares <= 100**2).sum(axis=1) - 1)


def test_the_compiled_search_finds_what_scipy_does_for_every_point(monkeypatch):
    monkeypatch.setattr(nearest, "COMPILED_FROM", 0)
    xy = LAYOUTS["a city, hamlets and huts"]
    xy = xy[np.argsort(z_order(*np.round(xy.T)))]
    search = nearest.neighbour_search(*xy.T.copy())
    assert_array_equal(search(np.arange(len(xy)), 25, 100.0)[0], KDTree(xy).query(xy, 26)[1][:, 1:])
    with pytest.raises(ValueError, match="cannot each have"):
        search(np.arange(3), len(xy), 100.0)


def test_z_order_interleaves_bits_and_tells_all_places_apart():
    column, row = np.indices((4, 4)).reshape(2, -1)
    keys = z_order(column, row)
    assert (keys - keys[0]).tolist() == [0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15]
    far = np.array([-(2**30), -130_000_000, -1, 0, 1, 65_536, 130_000_000, 2**30 - 1])
    assert len(set(z_order(far.repeat(8), np.tile(far, 8)))) == 64
