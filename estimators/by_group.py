"""Sums and means within groups. `group` (n,) numbers each row's group, from 0 to `groups` - 1."""

import numpy as np
from scipy import sparse

from povertymap.estimators.data import UNKNOWN, Floats, Geography, Ints


def group_sums(group: Ints, values: Floats, groups: int = 0) -> Floats:
    """(groups,) `np.bincount`, typed as the floats that it gives."""
    return np.asarray(np.bincount(group, values, groups), np.float64)


def sum_matrix(
    group: Ints, groups: int | None = None, weight: Floats | float = 1.0
) -> sparse.csr_array:
    """(groups, n) the matrix that takes weighted sums."""
    entries = (weight * np.ones(len(group)), (group, np.arange(len(group))))
    return sparse.csr_array(entries, None if groups is None else (groups, len(group)))


def mean_matrix(group: Ints, groups: int, weight: Floats) -> sparse.csr_array:
    """(groups, n) the matrix that takes weighted means; a group with no weight gets zeros."""
    total = np.bincount(group, weight, groups)
    return sum_matrix(group, groups, weight / np.where(total > 0, total, 1)[group])


def weighted_means(group: Ints, groups: int, weight: Floats, values: Floats) -> Floats:
    """(groups,) NaN for a group with no weight."""
    total = np.bincount(group, weight, groups)
    return np.bincount(group, weight * values, groups) / np.where(total > 0, total, np.nan)


def common_value(group: Ints, groups: int, value: Ints) -> Ints:
    """(groups,) the value that all of a group's members share, or UNKNOWN."""
    found = np.full(groups, UNKNOWN)
    found[group] = value
    found[group[found[group] != value]] = UNKNOWN
    return found


def area_centres(geography: Geography) -> Floats | None:
    """(A, 2) the mean of each area's sub-area centres; None without a map."""
    if geography.centres_km is None or not np.isfinite(geography.centres_km).all():
        return None
    of, areas = geography.subarea_area, len(geography.areas)
    return sum_matrix(of, areas) @ geography.centres_km / np.bincount(of, minlength=areas)[:, None]
