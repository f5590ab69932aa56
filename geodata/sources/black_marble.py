"""Black Marble's HDF5 tiles, which do not say where they are in a way that GDAL reads."""

import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
import shapely
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.transform import from_bounds

from povertymap.geodata.sources.extent import Box
from povertymap.geodata.sources.items import DerivedItem, Item, file_name
from povertymap.geodata.sources.request import Request
from povertymap.geodata.sources.windows import GEOTIFF
from povertymap.inputs.errors import InputError

_FIELDS = "//HDFEOS/GRIDS/VIIRS_Grid_DNB_2d/Data_Fields"
_RADIANCE = "NearNadir_Composite_Snow_Free"
_WHOLE_NUMBER_GAP = 65535


def as_geotiff(request: Request, tile: Item, outline: shapely.Geometry) -> Item:
    """An item that converts the tile's radiance to a GeoTIFF whose bounds are `outline`'s."""
    variable = request.source.asset[0] if request.source.asset else _RADIANCE
    called, make = (
        file_name(tile.remote.address, ".tif"),
        partial(_convert, variable, outline.bounds),
    )
    return DerivedItem(
        tile.client, tile.remote, tile.period, None, [tile], called, variable, make=make
    )


def _convert(variable: str, box: Box, target: Path, parts: Sequence[Path]) -> None:
    try:
        with (
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
            rasterio.open(f'HDF5:"{parts[0]}":{_FIELDS}/{variable}') as dataset,
        ):
            stored, tags = dataset.read(1), dataset.tags() | dataset.tags(1)
    except RasterioError:
        raise InputError(f"{parts[0].name} has no field {variable!r} that can be read.") from None

    def attribute(name: str, default: float) -> float:
        found = (
            it for key, it in tags.items() if key == name or key.endswith(f"{variable}_{name}")
        )
        return float(next(found, default))

    is_gap = (stored < 0) | (stored == _WHOLE_NUMBER_GAP) | (stored == attribute("_FillValue", -1))
    radiance = stored * attribute("scale_factor", 1) + attribute("offset", 0)
    height, width = stored.shape
    grid = {"crs": "EPSG:4326", "transform": from_bounds(*box, width, height), "count": 1}
    with rasterio.open(
        target, "w", height=height, width=width, dtype="float32", nodata=np.nan, **grid, **GEOTIFF
    ) as out:
        out.write(np.where(is_gap, np.nan, radiance).astype(np.float32), 1)
