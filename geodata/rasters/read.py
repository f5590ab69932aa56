"""A raster as one seamless array of floats, with NaN for gaps, from one file or many tiles."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import rasterio
from rasterio.enums import MaskFlags

from povertymap.geodata.files import archives
from povertymap.geodata.limits import MOST_PIXELS_AT_ONCE
from povertymap.geodata.rasters.gaps import NodataScreen
from povertymap.geodata.rasters.grid import Grid, Window
from povertymap.geodata.rasters.opening import RasterFile, dataset_names, describe, gdal
from povertymap.geodata.vectors.projection import Floats, is_geographic, move_points, near, same_crs
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.project.layers import Layer

_NIGHT_LIGHTS = re.compile(
    r"night|noctur|viirs|dmsp|radiance|vnp46|svdnb|avg_rad|marble|luces|luzes|lumi[eè]re"
    r"|(?<![a-z])(light|ntl|vnl|nl(?![a-z]))",
    re.IGNORECASE,
)
_OPEN_FILES = 8


@dataclass(frozen=True)
class Tile:
    file: RasterFile
    window: Window  # on the whole raster's grid
    aligned: bool  # else its pixels are looked up one by one


@dataclass(frozen=True)
class Raster:
    label: str
    grid: Grid
    tiles: tuple[Tile, ...]
    nodata: tuple[float, ...] | None = None
    zero_is_dark: bool = False
    fill: float | None = None
    scale: float | None = None
    offset: float | None = None
    notes: tuple[Note, ...] = ()

    @property
    def first(self) -> RasterFile:
        return self.tiles[0].file

    def bands(self, wanted: Sequence[int] = ()) -> tuple[int, ...]:
        count = min(tile.file.count for tile in self.tiles)
        if max(wanted, default=0) > count:
            raise InputError(f"{self.label} has no band {max(wanted)}: its bands are 1 to {count}.")
        return tuple(wanted) or tuple(band for band in self.first.bands if band <= count)


def open_raster(locations: Sequence[str], layer: Layer, scratch: Path, name: str = "") -> Raster:
    """Read the headers of a raster's files. Where tiles overlap, the first with a value wins."""
    files = [
        describe(location, dataset, layer.crs)
        for location in locations
        for dataset in dataset_names(location, layer.variable, scratch)
    ]
    label = archives.label(locations[0])
    label += f" and {len(locations) - 1} more tiles" * (len(locations) > 1)
    grid, tiles = _mosaic(files)
    notes = []
    if strays := sum(not tile.aligned for tile in tiles):
        message = f"{label}: {strays} tiles are on another grid, and were resampled to the first's."
        notes.append(Note("layers", message, "info"))
    if len({tile.window for tile in tiles}) < len(tiles):
        message = (
            f"{label}: several files cover the same ground, and the first with a value is used. "
            "If they are dates, put {year}, {month} or {date} in the path."
        )
        notes.append(Note("layers", message))
    declares_zero = layer.nodata is None and any(file.nodata == 0 for file in files)
    dark = declares_zero and _NIGHT_LIGHTS.search(f"{name} {label}") is not None
    if dark:
        message = (
            f"{label} declares 0 as a gap, but in night lights 0 is darkness, so zeros were kept. "
            "Set nodata = 0 if they are gaps."
        )
        notes.append(Note("layers", message, "info"))
    elif declares_zero and layer.fill is None:
        message = (
            f"{label} declares 0 as a gap, so zeros were left out. Confirm it with nodata = 0, "
            'or set nodata = "none" if 0 means no light, people or buildings.'
        )
        notes.append(Note("layers", message))
    units = layer.fill, layer.scale, layer.offset
    return Raster(label, grid, tiles, layer.nodata, dark, *units, tuple(notes))


def _mosaic(files: Sequence[RasterFile]) -> tuple[Grid, tuple[Tile, ...]]:
    base = files[0].grid
    tiles = [_place(file, base) for file in files]
    rows = np.array([(tile.window.row, tile.window.row + tile.window.height - 1) for tile in tiles])
    columns = np.array([(t.window.column, t.window.column + t.window.width - 1) for t in tiles])
    top, left, height, width = Window.around(rows, columns)
    a, b, c, d, e, f = base.transform
    grid = Grid(
        base.crs, (a, b, c + a * left + b * top, d, e, f + d * left + e * top), height, width
    )
    shifted = [
        t.window._replace(row=t.window.row - top, column=t.window.column - left) for t in tiles
    ]
    return grid, tuple(replace(t, window=w) for t, w in zip(tiles, shifted, strict=True))


def _place(file: RasterFile, base: Grid) -> Tile:
    own = file.grid
    if own == base:
        return Tile(file, Window(0, 0, own.height, own.width), True)
    down, across = np.indices((9, 9)).reshape(2, -1) / 8 * [[own.height], [own.width]]
    x, y = move_points(*own.to_world(down, across), own.crs, base.crs)
    if is_geographic(base.crs):
        x = near(x, float(near(x[len(x) // 2], base.middle_x)))
    row, column = base.to_pixels(x, y)
    if not np.isfinite(row + column).all():
        label = archives.label(file.location)
        raise InputError(f"{label} is too far from the layer's first tile to share its grid.")
    top, left = round(row[0]), round(column[0])
    misfit = np.abs([row - down - top, column - across - left]).max()
    if same_crs(own.crs, base.crs) and misfit < 0.01:
        return Tile(file, Window(top, left, own.height, own.width), True)
    return Tile(file, Window.around(np.floor(row), np.floor(column)), False)


class Pixels:
    """Reads windows, keeping the last few files open."""

    def __init__(self, screen: NodataScreen) -> None:
        self.screen = screen
        self._open: dict[str, rasterio.DatasetReader] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for dataset in self._open.values():
            dataset.close()

    def read(self, raster: Raster, window: Window, band: int) -> Floats:
        """Values in their real units. The window may reach beyond the raster."""
        if window.height * window.width > MOST_PIXELS_AT_ONCE:
            raise InputError(
                f"{raster.label} is so much finer than the raster it is combined with that more "
                f"than {MOST_PIXELS_AT_ONCE:,} pixels would be held at once. Resample it coarser."
            )
        parts = [(tile, part) for tile in raster.tiles if (part := _common(tile.window, window))]
        if len(parts) == 1 and parts[0][1] == window:
            values = self._read_tile(raster, *parts[0], band)
        else:
            values = np.full((window.height, window.width), np.nan)
            for tile, part in parts:
                view = values[part.inside(window)]
                np.copyto(view, self._read_tile(raster, tile, part, band), where=np.isnan(view))
        whole = Window(0, 0, raster.grid.height, raster.grid.width)
        if raster.fill is not None and (on := _common(whole, window)):
            view = values[on.inside(window)]
            view[np.isnan(view)] = raster.fill
        return values

    def sample(self, raster: Raster, x: Floats, y: Floats, crs: str, band: int) -> Floats:
        """The value of the pixel under each point."""
        values = np.full(len(x), np.nan)
        on, row, column = raster.grid.find(x, y, crs)
        if len(on):
            window = Window.around(row, column)
            values[on] = self.read(raster, window, band)[row - window.row, column - window.column]
        return values

    def read_on(self, grid: Grid, raster: Raster, window: Window, band: int) -> Floats:
        """A window of `grid`, filled from a raster that may be on another grid."""
        if raster.grid == grid:
            return self.read(raster, window, band)
        values = self.sample(raster, *grid.centres(window), grid.crs, band)
        return values.reshape(window.height, window.width)

    def _read_tile(self, raster: Raster, tile: Tile, part: Window, band: int) -> Floats:
        if not tile.aligned:
            own = tile.file.grid
            whole = Tile(tile.file, Window(0, 0, own.height, own.width), True)
            alone = replace(raster, grid=own, tiles=(whole,), fill=None)
            return self.read_on(raster.grid, alone, part, band)
        inside = tuple((it.start, it.stop) for it in part.inside(tile.window))
        with gdal(tile.file.location):
            dataset = self._dataset(tile.file.name)
            stored = dataset.read(band, window=inside)
            values = stored.astype(np.float64)
            if MaskFlags.per_dataset in dataset.mask_flag_enums[band - 1]:
                values[dataset.read_masks(band, window=inside) == 0] = np.nan
        for gap in _gap_values(raster, dataset.nodatavals[band - 1]):
            with np.errstate(over="ignore"):
                values[stored == gap] = np.nan
        if stored.dtype.kind == "f":
            values[np.isinf(stored)] = np.nan
        if raster.nodata != ():
            self.screen.blank(values, (raster.label, band), stored.dtype == np.uint8)
        scale = dataset.scales[band - 1] if raster.scale is None else raster.scale
        offset = dataset.offsets[band - 1] if raster.offset is None else raster.offset
        return values if (scale, offset) == (1, 0) else values * scale + offset

    def _dataset(self, name: str) -> rasterio.DatasetReader:
        if name not in self._open:
            if len(self._open) == _OPEN_FILES:
                self._open.pop(next(iter(self._open))).close()
            self._open[name] = rasterio.open(name)
        return self._open[name]


def _gap_values(raster: Raster, declared: float | None) -> list[float]:
    if declared is None or raster.nodata == () or (declared == 0 and raster.zero_is_dark):
        return list(raster.nodata or ())
    return [declared, *(raster.nodata or ())]


def _common(first: Window, second: Window) -> Window | None:
    top, left = max(first.row, second.row), max(first.column, second.column)
    bottom = min(first.row + first.height, second.row + second.height)
    right = min(first.column + first.width, second.column + second.width)
    return Window(top, left, bottom - top, right - left) if bottom > top and right > left else None
