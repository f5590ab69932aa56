"""The nearest neighbours of points, by whichever search is the quicker for their number."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from povertymap.geodata.vectors.projection import Floats, Ints

# From some points, a count and a radius, to each one's nearest others in order (points, count), and
# to how many others are within the radius.
Search = Callable[[Ints, int, float], tuple[Ints, Ints]]

COMPILED_FROM = 500_000  # points; fewer are done sooner than the compiler is loaded


def neighbour_search(x: Floats, y: Floats) -> Search:
    """For distinct points, best given in `z_order`."""
    if len(x) >= COMPILED_FROM:
        from povertymap.geodata.vectors.point_tree import PointTree

        return PointTree.of(x, y).around
    from scipy.spatial import KDTree

    tree = KDTree(np.column_stack([x, y]), leafsize=24, balanced_tree=False, compact_nodes=False)
    return partial(_around, tree)


def _around(tree: Any, points: Ints, count: int, radius: float) -> tuple[Ints, Ints]:
    distance, nearest = tree.query(tree.data[points], k=list(range(2, count + 2)))
    close = (distance <= radius).sum(axis=1)
    crowded = close == count
    within = tree.query_ball_point(tree.data[points[crowded]], radius, return_length=True)
    close[crowded] = within - 1
    return nearest, close
