"""A continuous raster, with one band or several."""

from collections.abc import Iterator

from povertymap.geodata.layers.kinds.base import Job
from povertymap.geodata.layers.kinds.surfaces import rasters, surface_kind
from povertymap.geodata.limits import MOST_BANDS
from povertymap.geodata.zonal.statistics import Surface
from povertymap.inputs.errors import InputError


def _surfaces(job: Job) -> Iterator[Surface]:
    for raster, bands in rasters(job):
        if len(bands) > MOST_BANDS:
            raise InputError(
                f"{raster.label} has {len(bands):,} bands, and the limit is {MOST_BANDS}. "
                'Choose some with `bands`, or set kind = "series" if they are dates.'
            )
        yield Surface.of_bands(raster, {f"b{band}" if bands[1:] else "": band for band in bands})


KIND = surface_kind(_surfaces)
