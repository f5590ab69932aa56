"""Opening one raster file, and explaining why it could not be opened or read."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp, Interleaving, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from povertymap.geodata.files import archives, downloads, remote
from povertymap.geodata.files.client import NetworkFault
from povertymap.geodata.files.locations import files_behind
from povertymap.geodata.limits import MOST_PIXELS_AT_ONCE
from povertymap.geodata.rasters import dates
from povertymap.geodata.rasters.grid import Grid
from povertymap.geodata.vectors.projection import settle_crs
from povertymap.inputs.errors import InputError, examples
from povertymap.inputs.paths import is_address
from povertymap.inputs.period import Period

SUFFIXES = (".tif", ".tiff", ".nc", ".nc4", ".img", ".asc", ".bil", ".jp2", ".hgt")

_NETCDF = (".nc", ".nc4")
_BLOCK_CACHE_BYTES = 256 << 20
_ADDRESSES_ASKED = 20
_REFUSED = re.compile(r"code: 40[0-4]|not exist|Denied|InvalidAccessKey|Range downloading")


@dataclass(frozen=True)
class RasterFile:
    location: str
    name: str  # GDAL's
    grid: Grid
    count: int
    bands: tuple[int, ...]  # all but an alpha band
    nodata: float | None
    striped: bool


@contextmanager
def gdal(location: str) -> Iterator[None]:
    """Set GDAL up to read `location`, and turn its failures into ours."""
    options: dict[str, str | int] = {**remote.gdal_options()}  # a local VRT can have remote sources
    if "GDAL_CACHEMAX" not in os.environ:
        options["GDAL_CACHEMAX"] = _BLOCK_CACHE_BYTES  # the default is a twentieth of the memory
    if is_address(location):  # else GDAL would ask the server for a dozen sidecars
        options["GDAL_DISABLE_READDIR_ON_OPEN"] = "EMPTY_DIR"
    try:
        with rasterio.Env(**options), warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            yield
    except (RasterioError, CPLE_BaseError) as error:
        raise _explained(location, error) from None


def _explained(location: str, error: BaseException) -> Exception:
    """GDAL reports a dropped connection as a short read, so ask the server what is wrong."""
    while error.__cause__ is not None:
        error = error.__cause__
    label, reason = archives.label(location), remote.without_secrets(str(error), location)
    addresses = [name for name in files_behind(location) if is_address(name)]
    for address in addresses[:_ADDRESSES_ASKED]:
        remote.remote_version(address)
    if "not recognized" in reason:
        return InputError(
            f"{label} is empty, damaged or not a raster that GDAL reads. Copy it again, or for "
            'other data set `kind` to "points", "footprints", "distance" or "table".'
        )
    if addresses and not _REFUSED.search(reason):
        return NetworkFault(f"{label} could not be read: {reason}")
    return InputError(f"{label} is cut short, damaged or unreadable ({reason}). Copy it again.")


def dataset_names(location: str, variable: str | None, scratch: Path) -> list[str]:
    """GDAL's name for each raster at a location. A zip can hold several tiles."""
    names = []
    for name in archives.gdal_names(location, SUFFIXES):
        if name.startswith(("/vsizip", "/vsigzip")) and archives.suffix(name) in _NETCDF:
            name = archives.unpack(location, name, scratch)  # GDAL's NetCDF needs a real file
        names.append(_choose_variable(location, name, variable))
    return names


def _choose_variable(location: str, name: str, variable: str | None) -> str:
    if variable is None and archives.suffix(name) in (".tif", ".tiff", ".vrt"):
        return name
    with gdal(location), rasterio.open(name) as dataset:
        listed = dataset.tags(ns="SUBDATASETS")
        inner = {full.rpartition(":")[2]: full for key, full in listed.items() if "NAME" in key}
        if dataset.count:
            inner[dataset.tags(1).get("NETCDF_VARNAME", "")] = name
    # A variable in a group of a NetCDF 4 file is listed as /group/name.
    named = [key for key in inner if variable and f"/{key}".endswith(f"/{variable.lstrip('/')}")]
    if variable in inner or len(named) == 1:
        return inner[variable if variable in inner else named[0]]
    data = [key for key in inner if not key.endswith(("_bnds", "_bounds"))]
    if variable is None and len(data) == 1:
        return inner[data[0]]
    wanted = f"has no variable {variable!r}" if variable else "holds several variables"
    remedy = (
        f"Set `variable` to one of {examples(data, 12)}." if any(data) else "Remove `variable`."
    )
    raise InputError(f"{archives.label(location)} {wanted}. {remedy}")


def describe(location: str, name: str, crs: str | None) -> RasterFile:
    """Read a file's header, and refuse it if its pixels could not be placed or read."""
    label = archives.label(location)
    with gdal(location), rasterio.open(name) as dataset:
        _refuse_truncated(dataset, location)
        transform = tuple(dataset.transform)[:6]
        if dataset.transform.is_identity or dataset.transform.is_degenerate:
            raise InputError(
                f"{label} does not say where its pixels are, or has an irregular grid. "
                "Georeference it on a regular grid, for example with gdalwarp."
            )
        wkt = settle_crs(dataset.crs.to_wkt() if dataset.crs else None, crs, label)
        height, width = dataset.block_shapes[0]
        together = dataset.count if dataset.interleaving == Interleaving.pixel else 1
        if height * width * together > MOST_PIXELS_AT_ONCE:
            raise InputError(
                f"{label} is stored in blocks of {height * width * together:,} pixels, and the "
                f"limit is {MOST_PIXELS_AT_ONCE:,}. Rewrite it with gdal_translate -co TILED=YES."
            )
        if "complex" in dataset.dtypes[0]:
            raise InputError(f"{label} holds complex numbers. Give their amplitude instead.")
        roles = zip(dataset.indexes, dataset.colorinterp, dataset.mask_flag_enums, strict=True)
        has_alpha = any(MaskFlags.alpha in flags for flags in dataset.mask_flag_enums)
        bands = tuple(band for band, role, _ in roles if not has_alpha or role != ColorInterp.alpha)
        grid = Grid(wkt, transform, dataset.height, dataset.width)
        striped = width == dataset.width or name.startswith(("/vsigzip", "/vsizip"))
        return RasterFile(location, name, grid, dataset.count, bands, dataset.nodata, striped)


def _refuse_truncated(dataset: rasterio.DatasetReader, location: str) -> None:
    """Catch a short copy from its header. NetCDF 3 would read the missing part as zeros."""
    if archives.is_packed(location):
        return
    is_netcdf = dataset.driver == "netCDF" and not is_address(location)
    if (dataset.driver == "GTiff" and _is_short_tiff(dataset, location)) or (
        is_netcdf and _is_short_netcdf(Path(location))
    ):
        raise InputError(
            f"{archives.label(location)} is cut short (truncated). Copy or download it again."
        )


def _is_short_tiff(dataset: rasterio.DatasetReader, location: str) -> bool:
    height, width = dataset.block_shapes[0]
    last = f"{(dataset.width - 1) // width}_{(dataset.height - 1) // height}"
    keys = f"BLOCK_OFFSET_{last}", f"BLOCK_SIZE_{last}"
    needed = sum(int(dataset.get_tag_item(key, "TIFF", dataset.count) or 0) for key in keys)
    size = remote.remote_size(location) if is_address(location) else Path(location).stat().st_size
    return size is not None and size < needed


def _is_short_netcdf(path: Path) -> bool:
    """SciPy maps each variable of a classic file, and fails on one that runs past the end."""
    with path.open("rb") as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return False
    from scipy.io import netcdf_file

    with warnings.catch_warnings(action="ignore"):  # about a map left open by a failure
        try:
            netcdf_file(path, mmap=True).close()
        except (ValueError, IndexError):
            return True
    return False


def band_periods(location: str, variable: str | None, scratch: Path) -> list[Period | None]:
    """Each band's date, from a time axis or the bands' descriptions. None where it has none."""
    location = downloads.local_copy(location) if downloads.to_download([location]) else location
    name = dataset_names(location, variable, scratch)[0]
    with gdal(location), rasterio.open(name) as dataset:
        tags, found = dataset.tags(), dates.described_periods(dataset.descriptions)
        axes = tags.get("NETCDF_DIM_EXTRA", "").strip("{}").split(",")
        for axis in (axis for axis in axes if " since " in tags.get(f"{axis}#units", "")):
            values = [float(dataset.tags(band)[f"NETCDF_DIM_{axis}"]) for band in dataset.indexes]
            if len(set(values)) == len(values):
                calendar = tags.get(f"{axis}#calendar", "standard")
                found = dates.axis_periods(values, tags[f"{axis}#units"], calendar)
        return [found[at] if found else None for at in range(dataset.count)]
