"""Sums and filters over the windows of an image, on patches that fit the processor's cache.

A patch's rows are laid end to end, so that a neighbour is a slice and every pass is contiguous.
Each array is a stretch of that line, centred on the patch, and an operation over a window shortens
it equally at both ends. What runs on from one row to the next lies in the margin.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

from povertymap.geodata.vectors.projection import Floats

BAND = 16  # rows filtered by one matrix product; a patch's sides are multiples of it
_HEIGHT, _WIDTH = 6 * BAND, 12 * BAND


@dataclass(frozen=True)
class Patch:
    line: Floats
    width: int  # with the margins
    margin: int
    place: tuple[slice, slice]  # in the whole image, without its margin

    def at(self, values: np.ndarray, margin: int = 0, down: int = 0, across: int = 0) -> np.ndarray:
        """Each pixel's neighbour, for the patch and `margin` pixels around it."""
        length = len(self.line) - 2 * (self.margin - margin) * (self.width + 1)
        start = (len(values) - length) // 2 + down * self.width + across
        return values[start : start + length]

    def in_rows(self, values: np.ndarray, margin: int = 0) -> np.ndarray:
        """A stretch as an image of the patch and `margin` pixels around it."""
        spare = 2 * (self.margin - margin)
        shape = len(self.line) // self.width - spare, self.width - spare
        strides = self.width * values.itemsize, values.itemsize
        return np.ndarray(shape, values.dtype, self.at(values, margin), strides=strides)

    def window_sums(self, values: np.ndarray, sizes: Sequence[int]) -> Iterator[np.ndarray]:
        """Over square windows. `sizes` ascend, and are all odd or all even."""
        for size, down in zip(sizes, _run_sums(values, self.width, sizes), strict=True):
            yield self.at(next(_run_sums(down, 1, [size])))


def patches(image: Floats, margin: int) -> Iterator[Patch]:
    """Those at the bottom and on the right are filled out with zeros, to whole bands."""
    for top in range(0, image.shape[0] - 2 * margin, _HEIGHT):
        for left in range(0, image.shape[1] - 2 * margin, _WIDTH):
            part = image[top : top + _HEIGHT + 2 * margin, left : left + _WIDTH + 2 * margin]
            whole = np.zeros([side + (2 * margin - side) % BAND for side in part.shape])
            whole[: part.shape[0], : part.shape[1]] = part
            place = slice(top, top + _HEIGHT), slice(left, left + _WIDTH)
            yield Patch(whole.ravel(), whole.shape[1], margin, place)


def _run_sums(values: np.ndarray, step: int, sizes: Sequence[int]) -> Iterator[np.ndarray]:
    """Each sum grows from the last by a pair. A running total would carry rounding along a row."""
    pairs = values[:-step] + values[step:]
    total, size = (values, 1) if sizes[0] % 2 else (pairs, 2)
    for wanted in sizes:
        shorter = (wanted - size) * step
        if size < wanted:
            total = total[:-shorter] + pairs[size * step :][: len(total) - shorter]
        for start in range(size + 2, wanted, 2):
            total += pairs[start * step :][: len(total)]
        size = wanted
        yield total


def banded(filters: Floats) -> Floats:
    """Filters (f, taps) as matrices (f, BAND, BAND + taps - 1), for `filtered`."""
    count, taps = filters.shape
    bands = np.zeros((count, BAND, BAND + taps - 1))
    for row in range(BAND):
        bands[:, row, row : row + taps] = filters
    return bands


def filtered(image: Floats, bands: Floats) -> Floats:
    """Each filter run down the image: (f, rows - taps + 1, columns).

    Matrix products do this several times faster than a loop, for all the zeros that they multiply.
    """
    (rows, columns), (down, across) = image.shape, image.strides
    steps = (rows - bands.shape[2]) // BAND + 1
    windows = as_strided(image, (steps, bands.shape[2], columns), (BAND * down, down, across))
    return (bands[:, None] @ windows).reshape(len(bands), -1, columns)
