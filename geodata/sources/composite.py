"""One image from many scenes: each is masked and scaled, and then each pixel is summarised."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from rasterio.warp import reproject, transform_bounds
from rasterio.windows import Window

from povertymap.geodata.sources.windows import BLOCK, GEOTIFF
from povertymap.inputs.project.sources import Mask

_VALUES_AT_ONCE = 32_000_000


@dataclass(frozen=True)
class Decoding:
    """How an asset's stored numbers become values. What is None comes from its file."""

    nodata: tuple[float, ...] | None  # besides the file's own; None if every value is real
    scale: float | None
    offset: float | None


@dataclass(frozen=True)
class Scene:
    first: int  # among the files, where its assets follow one another, and then its mask
    decodings: tuple[Decoding, ...]


def _mode(stack: np.ndarray, axis: int) -> np.ndarray:
    """The commonest value, and the newest of those that tie."""
    counts = np.array([(stack == image).sum(axis=0) for image in stack[::-1]])
    return np.take_along_axis(stack[::-1], counts.argmax(axis=0)[None], axis)[0]


def _newest(stack: np.ndarray, axis: int) -> np.ndarray:
    return np.take_along_axis(stack[::-1], np.isnan(stack[::-1]).argmin(axis=0)[None], axis)[0]


_METHODS: dict[str, Callable[..., np.ndarray]] = {
    "median": np.nanmedian,
    "mean": np.nanmean,
    "min": np.nanmin,
    "max": np.nanmax,
    "mode": _mode,
    "newest": _newest,
}


def write_composite(
    scenes: Sequence[Scene], mask: Mask | None, method: str, target: Path, files: Sequence[Path]
) -> None:
    """On the first scene's grid, by nearest pixel, with NaN where no scene has a clear value."""
    grid, reaches = _grid([files[it.first] for it in scenes])
    count = 0
    for file in files[: len(scenes[0].decodings)]:
        with rasterio.open(file) as dataset:
            count += dataset.count
    side = BLOCK * min(8, max(1, int(math.sqrt(_VALUES_AT_ONCE / len(scenes) / count) // BLOCK)))
    stored = {"count": count, "dtype": "float32", "nodata": np.nan, "sparse_ok": True}
    with rasterio.open(target, "w", **grid, **stored, **GEOTIFF) as out:
        for top in range(0, out.height, side):
            for left in range(0, out.width, side):
                window = Window(left, top, min(side, out.width - left), min(side, out.height - top))
                onto = {
                    "dst_crs": out.crs,
                    "dst_transform": out.transform @ Affine.translation(left, top),
                }
                stack = [
                    _clear_values(scene, mask, files, (window.height, window.width), onto)
                    for scene, reach in zip(scenes, reaches, strict=True)
                    if rasterio.windows.intersect(window, reach)
                ]
                if stack:
                    with warnings.catch_warnings(action="ignore"):  # of pixels that are never clear
                        out.write(_METHODS[method](np.array(stack), axis=0), window=window)


def _grid(files: Sequence[Path]) -> tuple[dict[str, Any], list[Window]]:
    """The first file's grid, widened to hold them all, and where each lies on it."""
    with rasterio.open(files[0]) as first:
        crs, transform = first.crs, first.transform
    corners = []
    for file in files:
        with rasterio.open(file) as dataset:
            west, south, east, north = transform_bounds(dataset.crs, crs, *dataset.bounds)
        ends = np.round([~transform @ (west, north), ~transform @ (east, south)], 3)
        corners.append([np.floor(ends.min(axis=0)), np.ceil(ends.max(axis=0))])
    low, high = np.array(corners, dtype=int).transpose(1, 0, 2)
    origin = low.min(axis=0)
    width, height = (high.max(axis=0) - origin).tolist()
    transform @= Affine.translation(*origin)
    reaches = [Window(*(a - origin), *(b - a)) for a, b in zip(low, high, strict=True)]
    return {"crs": crs, "transform": transform, "width": width, "height": height}, reaches


def _clear_values(
    scene: Scene, mask: Mask | None, files: Sequence[Path], shape: tuple[int, int], onto: Any
) -> np.ndarray:
    """(bands, rows, columns)."""
    own = files[scene.first : scene.first + len(scene.decodings) + 1]
    values = np.concatenate(
        [_values(file, it, shape, onto) for file, it in zip(own, scene.decodings, strict=False)]
    )
    if mask:
        codes = _values(own[-1], Decoding(None, 1, 0), shape, onto)[0]
        is_clear = ~np.isnan(codes) & ~np.isin(codes, mask.drop)
        if mask.keep:
            is_clear &= np.isin(codes, mask.keep)
        bits = sum(1 << bit for bit in set(mask.drop_bits))
        is_clear &= np.nan_to_num(codes).astype(np.int64) & bits == 0
        values[:, ~is_clear] = np.nan
    return values.astype(np.float32)


def _values(file: Path, decoding: Decoding, shape: tuple[int, int], onto: Any) -> np.ndarray:
    with rasterio.open(file) as dataset:
        values = np.full((dataset.count, *shape), np.nan)
        reproject(rasterio.band(dataset, dataset.indexes), values, dst_nodata=np.nan, **onto)
        if decoding.nodata is None and dataset.nodata is not None:
            # GDAL blanks the declared value, which in a mask is often the code for "clear".
            inside = np.zeros(shape, np.uint8)
            source = {"src_crs": dataset.crs, "src_transform": dataset.transform}
            reproject(np.ones(dataset.shape, np.uint8), inside, **source, **onto)
            values[np.isnan(values) & (inside == 1)] = dataset.nodata
        for gap in decoding.nodata or ():
            values[values == (np.float32(gap) if dataset.dtypes[0] == "float32" else gap)] = np.nan
        scale = dataset.scales[0] if decoding.scale is None else decoding.scale
        offset = dataset.offsets[0] if decoding.offset is None else decoding.offset
    return values * scale + offset
