"""Texture features of a grey image, each from the window of `scale` pixels around a pixel.

Nothing is normalised by the image as a whole, and no sum runs along it, so that a pixel's value
is the same in any tile that holds `reach(scale)` pixels on every side of it. A feature takes a
patch and ascending scales, which share much of the work, and yields an image for each.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np
from threadpoolctl import ThreadpoolController

from povertymap.geodata.rasters.patches import Patch, banded, filtered, patches
from povertymap.geodata.vectors.projection import Floats

Scales = Sequence[int]
Images = Iterator[Floats]

_AXES = ((0, 1), (1, 1), (1, 0), (1, -1))  # 0, 45, 90 and 135 degrees
_PANTEX_SHIFTS = (*_AXES, (0, 2), (2, 0), (1, 2), (2, 1), (2, -1), (1, -2))
_ORIENTATIONS = 8
_SIMILAR = 0.05  # of the brightness: the difference that makes an edge


def reach(scale: int) -> int:
    """The margin, in pixels, that textures of this scale need around a tile."""
    return scale + 1


def textures(
    grey: Floats, features: Sequence[str], scales: Scales
) -> Iterator[tuple[str, int, Floats]]:
    """Each feature at each scale, for all of `grey` but a margin of `reach(max(scales))`.

    The next feature overwrites the last one's images.
    """
    margin, blas = reach(scales[-1]), ThreadpoolController()
    pieces = list(patches(grey, margin))
    images = [np.empty(np.subtract(grey.shape, 2 * margin)) for _ in scales]
    for feature in features:
        # The matrix products are too small to share among threads.
        with blas.limit(limits=1), np.errstate(divide="ignore", invalid="ignore"):
            for patch in pieces:
                for image, part in zip(images, FEATURES[feature](patch, scales), strict=True):
                    target = image[patch.place]
                    target[:] = part[: target.shape[0], : target.shape[1]]
        for scale, image in zip(scales, images, strict=True):
            yield feature, scale, image


def _ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float) -> Floats:
    quotient = top / bottom
    quotient[bottom == 0] = otherwise
    return quotient


def _gradient(patch: Patch, margin: int) -> tuple[Floats, Floats, Floats]:
    """Down, across and its magnitude, by Sobel's kernels: eight times the change per pixel."""
    grey, width = patch.at(patch.line, margin + 1), patch.width
    above, below = grey[: -2 * width], grey[2 * width :]
    rise, smooth = below - above, 2 * grey[width:-width] + (above + below)
    down, across = 2 * rise[1:-1] + (rise[:-2] + rise[2:]), smooth[2:] - smooth[:-2]
    return down, across, np.sqrt(down**2 + across**2)


def _orientations(down: Floats, across: Floats, count: int) -> list[np.ndarray]:
    """For each of `count` directions over a half turn, where it is the gradient's nearest."""
    slope = down / across
    steeper = [slope > np.tan(np.pi * (at + 0.5) / count) for at in range(count)]
    bins = [steeper[at - 1] ^ steeper[at] for at in range(count)]
    bins[count // 2] = ~bins[count // 2]  # the slope passes through infinity there
    return bins


@cache
def _fourier_terms(scale: int) -> tuple[Floats, Floats]:
    """A real Fourier basis for a window's rows, and `fourier`'s weights (lag, term)."""
    phase, cycles = 2 * np.pi * np.arange(scale) / scale, (np.arange(scale) + 1) // 2
    basis = np.cos(np.outer(cycles, phase))
    basis[2::2] = np.sin(np.outer(cycles[2::2], phase))
    weights = np.cos(np.outer(phase, cycles)) @ np.hypot.outer(cycles, cycles) / scale
    weights[:, 1:] *= 2  # for the negative frequencies
    weights[1:, 1:] *= 2  # for the negative lags
    weights[:, 0] *= -1
    return basis, weights


def fourier(patch: Patch, scales: Scales) -> Images:
    """The window's mean spatial frequency, in cycles per pixel, weighted by power.

    Only the rows are transformed. Down the window, a weighted sum of power is a weighted sum of
    products of rows (Wiener and Khinchin), and overlapping windows share those. The rows' totals
    enter as squared differences, so that brightness costs no digits.
    """
    rounding, width = 1e-20 * patch.at(patch.line) ** 2, patch.width
    for scale in scales:
        (basis, weights), grey = _fourier_terms(scale), patch.at(patch.line, scale // 2)
        length = len(grey) - scale + 1
        rows = basis @ np.stack([grey[at : at + length] for at in range(scale)])
        power, moment = np.zeros((2, len(rounding)))
        products = rows**2
        products[0] = 0
        # What each row adds with itself and with those up to `lag` below it.
        own_power, own_moment = 2 * scale * products.sum(axis=0), weights[0] @ products
        for lag in range(scale):
            if lag:
                upper, lower = rows[:, : -lag * width], rows[:, lag * width :]
                products = products[:, :-width]
                np.multiply(upper[1:], lower[1:], out=products[1:])
                np.square(upper[0] - lower[0], out=products[0])
                own_power, own_moment = own_power[:-width], own_moment[:-width]
                own_power += products[0]
                own_moment += weights[lag] @ products
            power += own_power[-len(power) :]
            moment += own_moment[-len(power) :]
        power[power <= scale**4 * rounding] = 0
        yield patch.in_rows(_ratio(moment, power, 0))


@cache
def _gabor_filters(scale: int) -> tuple[Floats, float]:
    """The envelope, then a cosine and a sine under it for the axes, and for the diagonals.

    A wave along an axis has its mean taken out. A diagonal's mean is returned.
    """
    offsets = np.arange(-scale, scale + 1)
    envelope = np.exp(-2 * (offsets / scale) ** 2)
    envelope /= envelope.sum()
    wave, slant = (envelope * np.exp(2j * np.pi * offsets / scale / it) for it in (1, 2**0.5))
    wave -= wave.sum().real * envelope
    filters = np.stack([envelope, wave.real, wave.imag, slant.real, slant.imag])
    return banded(filters), slant.sum().real ** 2


def _power(*parts: Floats) -> Floats:
    """The sum of squares, which overwrites them."""
    total = np.square(parts[0], out=parts[0])
    for part in parts[1:]:
        total += np.square(part, out=part)
    return total


def gabor(patch: Patch, scales: Scales) -> Images:
    """The amplitude of the strongest wave of length `scale`, among four directions."""
    for scale in scales:
        bands, mean = _gabor_filters(scale)
        across = filtered(patch.in_rows(patch.line, scale).T, bands).transpose(0, 2, 1)
        smooth, *upright = filtered(across[0], bands[:3])
        strongest = _power(*upright)
        level = (filtered(it, bands[:1])[0] for it in across[1:3])
        np.maximum(strongest, _power(*level), out=strongest)
        (cos_cos, cos_sin), (sin_cos, sin_sin) = (filtered(it, bands[3:]) for it in across[3:])
        cos_cos -= mean * smooth
        # The two diagonals' powers lie this far on either side of their mean.
        slant = 2 * np.abs(cos_sin * sin_cos - cos_cos * sin_sin)
        slant += _power(cos_cos, cos_sin, sin_cos, sin_sin)
        yield 2 * np.sqrt(np.maximum(strongest, slant, out=slant), out=slant)


def _extremes(extreme: np.ufunc, patch: Patch, images: Images, scales: Scales) -> list[Floats]:
    """At each scale, the least or the greatest of the images' window sums."""
    found = list(patch.window_sums(next(images), scales))
    for image in images:
        for best, total in zip(found, patch.window_sums(image, scales), strict=True):
            extreme(best, total, out=best)
    return found


def hog(patch: Patch, scales: Scales) -> Images:
    """The share of the window's gradient in the fullest of eight orientation bins."""
    down, across, magnitude = _gradient(patch, scales[-1] // 2)
    bins = (magnitude * it for it in _orientations(down, across, _ORIENTATIONS))
    fullest = _extremes(np.maximum, patch, bins, scales)
    for most, total in zip(fullest, patch.window_sums(magnitude, scales), strict=True):
        yield patch.in_rows(_ratio(most, total, 0))


def lacunarity(patch: Patch, scales: Scales) -> Images:
    """E[M^2] / E[M]^2 for the brightness M of a 2 by 2 box that glides over the window."""
    grey = np.maximum(patch.at(patch.line, scales[-1] // 2), 0)
    mass = grey[: -patch.width] + grey[patch.width :]
    mass, sizes = mass[:-1] + mass[1:], [scale - 1 for scale in scales]
    sums = patch.window_sums(mass, sizes), patch.window_sums(mass**2, sizes)
    for size, first, second in zip(sizes, *sums, strict=True):
        yield patch.in_rows(_ratio(size**2 * second, first**2, 1))


def _run_lengths(
    joins: Callable[[int, int], np.ndarray], axis: tuple[int, int], scales: Scales
) -> Iterator[np.ndarray]:
    """Pixels in the unbroken line along `axis` that `joins` the centre, within each window."""
    ahead, behind = joins(*axis), joins(-axis[0], -axis[1])
    length = np.ones(len(ahead), np.uint8)
    for step in range(1, scales[-1] // 2 + 1):
        if step > 1:
            ahead &= joins(step * axis[0], step * axis[1])
            behind &= joins(-step * axis[0], -step * axis[1])
        length = length + ahead.view(np.uint8) + behind.view(np.uint8)
        if 2 * step + 1 in scales:
            yield length


def _is_alike(patch: Patch, values: np.ndarray, margin: int, down: int, across: int) -> np.ndarray:
    return patch.at(values, margin, down, across) == patch.at(values, margin)


def lsr(patch: Patch, scales: Scales) -> Images:
    """The mean length of the line support regions in the window, and 0 where there is no edge.

    A region is a run of edge pixels whose gradients point the same way, followed along the edge.
    """
    half, width = scales[-1] // 2, patch.width
    down, across, magnitude = _gradient(patch, 2 * half)
    grey = patch.at(patch.line, 2 * half + 1)
    light = grey[width:-width] + (grey[: -2 * width] + grey[2 * width :])
    light = (light[1:-1] + (light[:-2] + light[2:])) / 9
    is_edge = magnitude > 8 * _SIMILAR / 2 * np.abs(light)
    lengths = np.zeros((len(scales), len(patch.at(is_edge, half))), np.uint8)
    for turn, is_turned in enumerate(_orientations(down, across, len(_AXES))):
        member = (is_edge & is_turned).view(np.uint8)
        sense = member + (member & ((down if turn else across) > 0).view(np.uint8))
        runs = _run_lengths(partial(_is_alike, patch, sense, half), _AXES[(turn + 2) % 4], scales)
        for length, run in zip(lengths, runs, strict=True):
            length += run * patch.at(member, half)
    edges = patch.window_sums(is_edge.astype(np.uint16), scales)
    for scale, wide, count in zip(scales, lengths.astype(np.uint16), edges, strict=True):
        yield patch.in_rows(_ratio(next(patch.window_sums(wide, [scale])), count, 0))


def pantex(patch: Patch, scales: Scales) -> Images:
    """The least co-occurrence contrast over ten displacements: high at corners, low on lines."""
    near = partial(patch.at, patch.line, scales[-1] // 2)
    contrasts = (_power(near() - near(*shift)) for shift in _PANTEX_SHIFTS)
    for scale, least in zip(scales, _extremes(np.minimum, patch, contrasts, scales), strict=True):
        yield patch.in_rows(least * (1 / scale**2))


def sfs(patch: Patch, scales: Scales) -> Images:
    """The mean length of four direction lines, each as far as pixels resemble the centre."""
    grey = patch.at(patch.line)
    tolerance, difference = _SIMILAR * np.abs(grey), np.empty_like(grey)

    def resembles(down: int, across: int) -> np.ndarray:
        np.subtract(patch.at(patch.line, 0, down, across), grey, out=difference)
        return np.abs(difference, out=difference) <= tolerance

    for lengths in zip(*(_run_lengths(resembles, axis, scales) for axis in _AXES), strict=True):
        yield patch.in_rows(sum(lengths[1:], lengths[0]) * (1 / len(_AXES)))


FEATURES: dict[str, Callable[[Patch, Scales], Images]] = {
    feature.__name__: feature for feature in (fourier, gabor, hog, lacunarity, lsr, pantex, sfs)
}
