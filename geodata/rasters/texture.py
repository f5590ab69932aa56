"""Texture features of a grey image, each from the window of `scale` pixels around a pixel.

Nothing is normalised by the image as a whole, and no sum runs along it, so that a pixel's value
is the same in any tile that holds `reach(scale)` pixels on every side of it.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import ndimage

from povertymap.geodata.vectors.projection import Floats
from povertymap.geodata.zonal.summaries import ratio

_AXES = ((0, 1), (1, 1), (1, 0), (1, -1))  # 0, 45, 90 and 135 degrees
_PANTEX_SHIFTS = (*_AXES, (0, 2), (2, 0), (1, 2), (2, 1), (2, -1), (1, -2))
_ORIENTATIONS = 8
_SIMILAR = 0.05  # of the brightness: the difference that makes an edge


def reach(scale: int) -> int:
    return scale + 1


def _filter(image: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    return ndimage.correlate1d(ndimage.correlate1d(image, down, axis=0), across, axis=1)


def _box_mean(image: np.ndarray, size: int) -> Floats:
    return _filter(np.asarray(image, dtype=float), np.ones(size), np.ones(size)) / size**2


def _shifted(image: np.ndarray, down: int, across: int) -> np.ndarray:
    """Each pixel's neighbour. What wraps around lies in the margin that callers discard."""
    return np.roll(image, (-down, -across), axis=(0, 1))


def _gradient(grey: Floats) -> tuple[Floats, Floats]:
    """Magnitude, and direction as a share of a half turn, by Sobel's kernels."""
    rise, smooth = np.array([-0.5, 0, 0.5]), np.array([0.25, 0.5, 0.25])
    down, across = _filter(grey, rise, smooth), _filter(grey, smooth, rise)
    return np.hypot(down, across), np.arctan2(down, across) / np.pi


def fourier(grey: Floats, scale: int) -> Floats:
    """The window's mean spatial frequency, in cycles per pixel, weighted by power."""
    half = scale // 2
    phase = 2 * np.pi * np.arange(-half, half + 1) / scale
    power, moment = np.zeros_like(grey), np.zeros_like(grey)
    waves = [(np.cos(k * phase), np.sin(k * phase))[: 1 + (k > 0)] for k in range(half + 1)]
    # Real cosine and sine terms hold the power of the 2 or 4 complex terms at (+-u, +-v).
    for u, downs in enumerate(waves):
        rows = [ndimage.correlate1d(grey, wave, axis=0) for wave in downs]
        for v, acrosses in enumerate(waves):
            if u or v:
                terms = (
                    ndimage.correlate1d(r, wave, axis=1) ** 2 for r, wave in product(rows, acrosses)
                )
                energy = sum(terms) * len(downs) * len(acrosses)
                power += energy
                moment += energy * (np.hypot(u, v) / scale)
    is_flat = power <= 1e-20 * scale**4 * grey**2
    return np.where(is_flat, 0, ratio(moment, power, 0))


def gabor(grey: Floats, scale: int) -> Floats:
    """The amplitude of the strongest wave of length `scale`, among four directions."""
    offsets = np.arange(-scale, scale + 1)
    envelope = np.exp(-2 * (offsets / scale) ** 2)
    envelope /= envelope.sum()
    smooth, strongest = _filter(grey, envelope, envelope), np.zeros_like(grey)
    for axis in _AXES:
        turns = 2j * np.pi / scale * np.array(axis) / np.hypot(*axis)
        down, across = (envelope * np.exp(turn * offsets) for turn in turns)
        response = _filter(grey, down, across) - (down.sum() * across.sum()).real * smooth
        strongest = np.maximum(strongest, 2 * np.abs(response))
    return strongest


def hog(grey: Floats, scale: int) -> Floats:
    """The share of the window's gradient in the fullest of eight orientation bins."""
    magnitude, direction = _gradient(grey)
    orientation = np.round(direction * _ORIENTATIONS) % _ORIENTATIONS
    fullest = np.zeros_like(grey)
    for each in range(_ORIENTATIONS):
        fullest = np.maximum(fullest, _box_mean(magnitude * (orientation == each), scale))
    return ratio(fullest, _box_mean(magnitude, scale), 0)


def lacunarity(grey: Floats, scale: int) -> Floats:
    """E[M^2] / E[M]^2 for the brightness M of a 2 by 2 box that glides over the window."""
    pair = np.array([0.0, 1, 1])
    mass = _filter(np.maximum(grey, 0), pair, pair)
    positions = np.append(np.ones(scale - 1), 0) / (scale - 1)
    first, second = (_filter(mass**power, positions, positions) for power in (1, 2))
    return ratio(second, first**2, 1)


def _run_length(
    joins: Callable[[int, int], np.ndarray], axis: tuple[int, int], half: int
) -> Floats:
    """Pixels in the unbroken line along `axis` that `joins` the centre, within the window."""
    length = np.ones(())
    for sense in 1, -1:
        unbroken = np.ones((), dtype=bool)
        for step in range(1, half + 1):
            unbroken = unbroken & joins(sense * step * axis[0], sense * step * axis[1])
            length = length + unbroken
    return length


def lsr(grey: Floats, scale: int) -> Floats:
    """The mean length of the line support regions in the window, and 0 where there is no edge.

    A region is a run of edge pixels whose gradients point the same way, followed along the edge.
    """
    magnitude, direction = _gradient(grey)
    is_edge = magnitude > _SIMILAR / 2 * np.abs(_box_mean(grey, 3))
    heading = np.where(is_edge, np.round(direction * 4) % 8, -1).astype(np.int8)
    length = np.zeros_like(grey)
    for turn in range(4):
        along = _AXES[(turn + 2) % 4]
        run = _run_length(lambda *step: _shifted(heading, *step) == heading, along, scale // 2)
        length += run * (is_edge & (heading % 4 == turn))
    return ratio(_box_mean(length, scale), _box_mean(is_edge, scale), 0)


def pantex(grey: Floats, scale: int) -> Floats:
    """The least co-occurrence contrast over ten displacements: high at corners, low on lines."""
    least = np.full_like(grey, np.inf)
    for shift in _PANTEX_SHIFTS:
        least = np.minimum(least, _box_mean((grey - _shifted(grey, *shift)) ** 2, scale))
    return least


def sfs(grey: Floats, scale: int) -> Floats:
    """The mean length of four direction lines, each as far as pixels resemble the centre."""
    tolerance = _SIMILAR * np.abs(grey)

    def resembles(down: int, across: int) -> np.ndarray:
        return np.abs(_shifted(grey, down, across) - grey) <= tolerance

    return np.mean([_run_length(resembles, axis, scale // 2) for axis in _AXES], axis=0)


FEATURES: dict[str, Callable[[Floats, int], Floats]] = {
    feature.__name__: feature for feature in (fourier, gabor, hog, lacunarity, lsr, pantex, sfs)
}
