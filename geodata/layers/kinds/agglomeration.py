"""An index of how urban a place is, from population density and travel time to a city."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from povertymap.geodata.layers.kinds.base import Job
from povertymap.geodata.layers.kinds.surfaces import (
    inspect_rasters,
    only_band,
    rasters,
    surface_kind,
)
from povertymap.geodata.rasters.grid import Window
from povertymap.geodata.rasters.read import Pixels, Raster, open_raster
from povertymap.geodata.zonal.statistics import Columns, Surface
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.layers import Layer

# The usual thresholds for calling a place agglomerated. Each factor is a half at its threshold.
_PEOPLE_PER_KM2 = 150
_MINUTES = 60


def _index(people: Raster, band: int, access: Raster, pixels: Pixels, window: Window) -> Columns:
    """d / (d + 150) times 60 / (t + 60), for d people per km2 and t minutes."""
    density = np.fmax(pixels.read(people, window, band), 0) / people.grid.km2_in(window)
    minutes = np.maximum(pixels.read_on(people.grid, access, window, 1), 0)
    yield "", density / (density + _PEOPLE_PER_KM2) * _MINUTES / (minutes + _MINUTES)


def _surfaces(job: Job) -> Iterator[Surface]:
    locations = tuple(job.newest("access"))
    if not locations:
        raise InputError(
            "Give `access`, a raster of minutes to a city. `path` is a raster of people per pixel."
        )
    access = open_raster(locations, Layer.model_construct(path=locations), job.resources.scratch)
    inspect_rasters(job, [access])
    for people, bands in rasters(job):
        yield Surface(people, partial(_index, people, only_band(people, bands), access))


KIND = surface_kind(_surfaces, ("access",), default=("mean", "min", "max"), unitless=True)
