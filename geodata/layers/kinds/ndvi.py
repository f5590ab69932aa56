"""The normalised difference vegetation index, from red and near-infrared reflectance."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from povertymap.geodata.files import archives
from povertymap.geodata.layers.kinds.base import Job
from povertymap.geodata.layers.kinds.surfaces import only_band, opened, surface_kind
from povertymap.geodata.rasters.grid import Window
from povertymap.geodata.rasters.read import Pixels, Raster
from povertymap.geodata.zonal.statistics import Columns, Surface
from povertymap.geodata.zonal.summaries import ratio
from povertymap.inputs.errors import InputError

_Channel = tuple[Raster, int]


def _index(red: _Channel, nir: _Channel, pixels: Pixels, window: Window) -> Columns:
    visible = pixels.read(red[0], window, red[1])
    infrared = pixels.read_on(red[0].grid, nir[0], window, nir[1])
    # Atmospheric correction can leave slightly negative reflectance, and an index beyond 1.
    yield "", np.clip(ratio(infrared - visible, infrared + visible), -1, 1)


def _channel(job: Job, locations: list[str], which: int | str | None, date: int | None) -> _Channel:
    if isinstance(which, str):
        raster = opened(job, locations, job.layer.model_copy(update={"variable": which}))
        return raster, date or only_band(raster, raster.bands(job.layer.bands))
    raster = opened(job, locations)
    return raster, only_band(raster, raster.bands([which] if which else []))


def _surfaces(job: Job) -> Iterator[Surface]:
    layer, infrared = job.layer, job.by_date("nir")
    if not infrared and (layer.red is None or layer.nir in (None, layer.red)):
        raise InputError(
            "Say which bands to use, as in red = 3, nir = 4, or name two NetCDF variables. "
            "For two files, give the red one as `path` and the other as `nir_path`."
        )
    for period, files in job.by_date().items():
        locations, band = [file.location for file in files], files[0].band
        red = _channel(job, locations, layer.red, band)
        if not infrared:
            nir = _channel(job, locations, layer.nir, band)
        elif partners := infrared.get(period) or infrared.get(None):
            nir = _channel(job, [file.location for file in partners], layer.nir, None)
        else:
            raise InputError(
                f"{archives.label(locations[0])} has no `nir_path` file of the same date."
            )
        yield Surface(red[0], partial(_index, red, nir))


KIND = surface_kind(_surfaces, ("red", "nir", "nir_path"), default=("mean", "std"), unitless=True)
