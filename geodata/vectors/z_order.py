"""An order of points in which most that are close on the ground are close in memory."""

import numpy as np

from povertymap.geodata.vectors.projection import Floats, Ints

_SPREADS = {
    16: 0x0000FFFF0000FFFF,
    8: 0x00FF00FF00FF00FF,
    4: 0x0F0F0F0F0F0F0F0F,
    2: 0x3333333333333333,
    1: 0x5555555555555555,
}


def z_order(column: Floats, row: Floats) -> Ints:
    """A key that interleaves the bits of two whole numbers, each within 2^30 of zero."""
    both = np.stack([column, row]).astype(np.int64) + 2**30
    for shift, mask in _SPREADS.items():
        both |= both << shift
        both &= mask
    return both[0] << 1 | both[1]
