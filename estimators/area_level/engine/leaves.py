"""Sparse positive definite matrices with a core, and small dense leaves that hang from it.

In the space-time model an area's period effects are tied only to each other and to that area's
own effect. Eliminating them first leaves a band no wider than the spatial model's.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from povertymap.estimators.area_level.engine.banded import Factor, Pattern
from povertymap.estimators.data import Floats, Ints


class LeafPattern:
    """The first `core` rows, then K leaves of T rows, each tied to one row of the core.

    A leaf is held as a (T + 1, T + 1) block, with that row last.
    """

    def __init__(self, rows: Ints, columns: Ints, size: int, core: int) -> None:
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        self.in_core, in_leaf = high < core, low >= core
        ties = (np.ones(in_leaf.sum()), (low[in_leaf] - core, high[in_leaf] - core))
        count, leaf = connected_components(sparse.csr_array(ties, (size - core,) * 2), False)
        self.members = core + np.argsort(leaf, kind="stable").reshape(count, -1)  # (K, T)
        self.width = width = self.members.shape[1] + 1
        is_stem, stem = ~(self.in_core | in_leaf), np.zeros(count, np.intp)
        stem[leaf[high[is_stem] - core]] = low[is_stem]
        assert (stem[leaf[high[is_stem] - core]] == low[is_stem]).all()
        assert (np.bincount(leaf) == width - 1).all()
        self.stem = stem
        self.to_core = sparse.csr_array((np.ones(count), (stem, np.arange(count))), (core, count))
        slot, outside = np.full(size, width - 1), ~self.in_core
        slot[self.members] = np.arange(width - 1)
        self.position = (leaf[high[outside] - core] * width + slot[rows[outside]]) * width
        self.position += slot[columns[outside]]
        rows, columns = (np.append(it[self.in_core], stem) for it in (rows, columns))
        self.core = Pattern(rows, columns, core)


class LeafFactor:
    """What `Factor` gives, for a matrix that has `values` at the entries of a `LeafPattern`."""

    def __init__(self, pattern: LeafPattern, values: Floats) -> None:
        self.pattern, shape = pattern, (len(pattern.stem), pattern.width, pattern.width)
        blocks = np.bincount(pattern.position, values[~pattern.in_core], np.prod(shape))
        own, ties = blocks.reshape(shape)[:, :-1, :-1], blocks.reshape(shape)[:, :-1, -1]
        self._inverses = np.linalg.inv(own)
        self._multipliers = np.einsum("kst,kt->ks", self._inverses, ties)
        update = np.einsum("kt,kt->k", self._multipliers, ties)
        self._core = Factor(pattern.core, np.append(values[pattern.in_core], -update))
        self.log_determinant = self._core.log_determinant + float(np.linalg.slogdet(own)[1].sum())

    def solve(self, values: Floats) -> Floats:
        pattern, found = self.pattern, values.reshape(len(values), -1).copy()
        core, leaves = slice(pattern.to_core.shape[0]), found[pattern.members]
        passed = pattern.to_core @ np.einsum("kt,ktn->kn", self._multipliers, leaves)
        found[core] = self._core.solve(found[core] - passed)
        from_core = self._multipliers[:, :, None] * found[pattern.stem, None]
        found[pattern.members] = self._inverses @ leaves - from_core
        return found.reshape(values.shape)

    @cached_property
    def inverse_entries(self) -> Floats:
        pattern, count = self.pattern, len(self.pattern.stem)
        of_core, at_stems = np.split(self._core.inverse_entries, [-count])
        along = np.column_stack([-self._multipliers, np.ones(count)])
        blocks = np.einsum("k,ks,kt->kst", at_stems, along, along)
        blocks[:, :-1, :-1] += self._inverses
        found = np.empty(len(pattern.in_core))
        found[pattern.in_core], found[~pattern.in_core] = of_core, blocks.ravel()[pattern.position]
        return found
