"""Texture of optical imagery, which tells planned streets from fields and dense settlement."""

from collections.abc import Iterator, Sequence
from functools import partial, reduce

import numpy as np

from povertymap.geodata.layers.kinds.base import Job, chosen
from povertymap.geodata.layers.kinds.surfaces import rasters, surface_kind
from povertymap.geodata.rasters.grid import Window
from povertymap.geodata.rasters.read import Pixels, Raster
from povertymap.geodata.rasters.texture import FEATURES, reach, textures
from povertymap.geodata.zonal.statistics import Columns, Surface
from povertymap.inputs.errors import InputError

_SCALES = (3, 5, 7)
_LARGEST_SCALE = 31


def _textures(
    raster: Raster,
    bands: Sequence[int],
    features: Sequence[str],
    scales: Sequence[int],
    pixels: Pixels,
    window: Window,
) -> Columns:
    """A pixel within reach of a gap, or of the image's edge, has no texture."""
    margin = reach(max(scales))
    grey = pixels.read(raster, window.padded(margin), bands[0])
    for band in bands[1:]:
        grey += pixels.read(raster, window.padded(margin), band)
    gaps = np.isnan(grey)
    grey[gaps] = 0
    grey /= len(bands)
    spoilt = {scale: _within(gaps, reach(scale), margin) for scale in scales}
    for feature, scale, values in textures(grey, features, scales):
        np.copyto(values, np.nan, where=spoilt[scale])
        yield f"{feature}{scale}", values


def _within(gaps: np.ndarray, pixels: int, margin: int) -> np.ndarray:
    """Where a gap is at most `pixels` away, in all but the margin."""
    for _ in "down", "across":
        length, shifts = len(gaps) - 2 * margin, range(margin - pixels, margin + pixels + 1)
        gaps = reduce(np.logical_or, (gaps[at : at + length] for at in shifts)).T
    return gaps


def _surfaces(job: Job) -> Iterator[Surface]:
    features = chosen(job.layer.features or list(FEATURES), FEATURES, "features")
    scales = sorted(set(job.layer.scales or _SCALES))
    if not set(scales) <= set(range(3, _LARGEST_SCALE + 1, 2)):
        raise InputError(f"`scales` must be odd numbers of pixels from 3 to {_LARGEST_SCALE}.")
    for raster, bands in rasters(job):
        yield Surface(raster, partial(_textures, raster, bands, features, scales))


KIND = surface_kind(_surfaces, ("features", "scales"), default=("mean", "std"))
