"""Texture of optical imagery, which tells planned streets from fields and dense settlement."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import ndimage

from povertymap.geodata.layers.kinds.base import Job, chosen
from povertymap.geodata.layers.kinds.surfaces import rasters, surface_kind
from povertymap.geodata.rasters.grid import Window
from povertymap.geodata.rasters.read import Pixels, Raster
from povertymap.geodata.rasters.texture import FEATURES, reach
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
    inner = (slice(margin, -margin),) * 2
    grey = pixels.read(raster, window.padded(margin), bands[0])
    for band in bands[1:]:
        grey += pixels.read(raster, window.padded(margin), band)
    gaps, grey = np.isnan(grey), np.nan_to_num(grey) / len(bands)
    spoilt = {scale: ndimage.maximum_filter(gaps, 2 * reach(scale) + 1)[inner] for scale in scales}
    for feature in features:
        for scale in scales:
            values = FEATURES[feature](grey, scale)[inner]
            yield f"{feature}{scale}", np.where(spoilt[scale], np.nan, values)


def _surfaces(job: Job) -> Iterator[Surface]:
    features = chosen(job.layer.features or list(FEATURES), FEATURES, "features")
    scales = sorted(set(job.layer.scales or _SCALES))
    if not set(scales) <= set(range(3, _LARGEST_SCALE + 1, 2)):
        raise InputError(f"`scales` must be odd numbers of pixels from 3 to {_LARGEST_SCALE}.")
    for raster, bands in rasters(job):
        yield Surface(raster, partial(_textures, raster, bands, features, scales))


KIND = surface_kind(_surfaces, ("features", "scales"), default=("mean", "std"))
