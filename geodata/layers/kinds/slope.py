"""Slope in degrees, from elevation in metres."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from povertymap.geodata.layers.kinds.base import Job
from povertymap.geodata.layers.kinds.surfaces import only_band, rasters, surface_kind
from povertymap.geodata.rasters.grid import Window
from povertymap.geodata.rasters.read import Pixels, Raster
from povertymap.geodata.vectors.projection import Floats
from povertymap.geodata.zonal.statistics import Columns, Surface
from povertymap.geodata.zonal.summaries import ratio


def _slope(raster: Raster, band: int, pixels: Pixels, window: Window) -> Columns:
    elevation = pixels.read(raster, window.padded(1), band)
    down, across = _rise(elevation), _rise(elevation.T).T
    (row_east, row_north), (column_east, column_north) = raster.grid.steps_in(window)
    determinant = row_east * column_north - row_north * column_east
    east = (down * column_north - across * row_north) / determinant
    north = (across * row_east - down * column_east) / determinant
    degrees = np.degrees(np.arctan(np.hypot(east, north)))
    yield "", np.where(np.isnan(elevation[1:-1, 1:-1]), np.nan, degrees)


def _rise(elevation: Floats) -> Floats:
    """The rise per row by Horn's weights, over those of the six differences that have no gap."""
    steps = np.diff(elevation, axis=0)

    def weigh(values: Floats) -> Floats:
        pairs = values[:-1] + values[1:]
        return pairs[:, :-2] + 2 * pairs[:, 1:-1] + pairs[:, 2:]

    return ratio(weigh(np.nan_to_num(steps)), weigh(1.0 - np.isnan(steps)))


def _surfaces(job: Job) -> Iterator[Surface]:
    for raster, bands in rasters(job):
        yield Surface(raster, partial(_slope, raster, only_band(raster, bands)))


KIND = surface_kind(_surfaces, unitless=True)
