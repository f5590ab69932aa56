"""The map's part of a file on a server: a window of a GeoTIFF, or some rows of a GeoParquet."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import rasterio
from affine import Affine
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.warp import transform_bounds
from rasterio.windows import Window

from povertymap.geodata.files.client import NetworkFault, shown
from povertymap.geodata.files.transfer import Arrived, NoRanges, Ranges, download
from povertymap.geodata.sources.extent import Box
from povertymap.geodata.sources.items import Item, file_name
from povertymap.inputs.errors import InputError

BLOCK = 256
GEOTIFF = {
    "driver": "GTiff",
    "tiled": True,
    "blockxsize": BLOCK,
    "blockysize": BLOCK,
    "compress": "deflate",
    "interleave": "band",
    "bigtiff": "if_safer",
}

_METRES_IN_A_DEGREE = 111_320
_PIXELS_AT_ONCE = 8_000_000
_BLOCKS_MEASURED = 8  # along each side, for the estimate of a window's bytes
_ALPHAEARTH_GAP = -128


@dataclass(eq=False)
class RangedItem(Item):
    """A file that is read by ranges or, if its server takes none, fetched whole and then cut."""

    box: Box = field(kw_only=True)

    @cached_property
    def _ranges(self) -> Ranges | None:
        try:
            return Ranges(self.client, self.remote.address)
        except NoRanges:
            return None

    def cost(self) -> int:
        if self._ranges is None:
            return super().cost()
        with self._explained():
            return self._measure(self._ranges)

    def write(self, target: Path, parts: Sequence[Path], arrived: Arrived) -> None:
        whole = target.with_name("whole.part")
        if self._ranges is None:
            download(self.client, self.remote, whole, arrived)
        else:
            self._ranges.arrived = arrived
        try:
            with self._explained():
                self._cut(self._ranges or whole, target)
        except BaseException:
            target.unlink(missing_ok=True)
            raise
        finally:
            whole.unlink(missing_ok=True)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        ranges = self._ranges
        try:
            yield
        except (RasterioError, CPLE_BaseError, pa.ArrowException, OSError) as error:
            if isinstance(error, OSError) and error.errno:  # our own disk
                raise
            damage = NetworkFault(f"{shown(self.remote.address)} is damaged or cut short.")
            raise (ranges and ranges.fault) or damage from None
        if ranges and ranges.fault:
            raise ranges.fault
        if ranges:
            ranges.forget()

    def _measure(self, ranges: Ranges) -> int:
        raise NotImplementedError

    def _cut(self, file: Ranges | Path, target: Path) -> None:
        raise NotImplementedError


@dataclass(eq=False)
class RasterWindow(RangedItem):
    resolution: float | None = None  # metres; the coarsest overview that is as fine is read
    margin: int = 2  # pixels, for what is computed from neighbours
    is_quantised: bool = False  # as AlphaEarth's embeddings are

    @property
    def name(self) -> str:
        return file_name(self.remote.address, ".tif")

    @property
    def recipe(self) -> Any:
        return np.round(self.box, 6).tolist(), self.resolution, self.margin, self.is_quantised

    @contextmanager
    def _opened(self, file: Ranges | Path) -> Iterator[tuple[rasterio.DatasetReader, Window]]:
        def opener(path: str, mode: str = "rb") -> Any:
            if isinstance(file, Path) or path != "remote.tif":
                raise FileNotFoundError(path)
            return file.open()

        # Any other driver could follow addresses that are written inside the file.
        driver = "JP2OpenJPEG" if self.remote.address.lower().endswith(".jp2") else "GTiff"
        how: dict[str, Any] = (
            {"fp": file} if isinstance(file, Path) else {"fp": "remote.tif", "opener": opener}
        )
        with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GDAL_PAM_ENABLED="NO"):
            if self.resolution:
                with rasterio.open(**how, driver=driver) as dataset:
                    how |= _overview(dataset, self.resolution)
            with rasterio.open(**how, driver=driver) as dataset:
                if dataset.crs is None:
                    raise InputError(f"{shown(self.remote.address)} has no coordinate system.")
                yield dataset, window_over(dataset, self.box, self.margin)

    def _measure(self, ranges: Ranges) -> int:
        """The blocks under the window, times the mean size of a sample of them."""
        with self._opened(ranges) as (dataset, window):
            (top, bottom), (left, right) = window.toranges()
            height, width = dataset.block_shapes[0]
            rows = range(top // height, (bottom - 1) // height + 1)
            columns = range(left // width, (right - 1) // width + 1)
            sizes = [
                int(dataset.get_tag_item(f"BLOCK_SIZE_{column}_{row}", "TIFF", 1) or 0)
                for row in rows[:: 1 + len(rows) // _BLOCKS_MEASURED]
                for column in columns[:: 1 + len(columns) // _BLOCKS_MEASURED]
            ]
            planes = 1 if dataset.profile.get("interleave") == "pixel" else dataset.count
            return int(np.mean(sizes) * len(rows) * len(columns) * planes) or ranges.size

    def _cut(self, file: Ranges | Path, target: Path) -> None:
        with self._opened(file) as (dataset, window):
            height, width = int(window.height), int(window.width)
            transform = dataset.transform @ Affine.translation(window.col_off, window.row_off)
            is_upside_down = transform.e > 0
            if is_upside_down:
                transform @= Affine.translation(0, height) @ Affine.scale(1, -1)
            stored = {"dtype": dataset.dtypes[0], "nodata": dataset.nodata}
            if self.is_quantised:
                stored = {"dtype": "float32", "nodata": np.nan}
            grid = {"crs": dataset.crs, "transform": transform, "height": height, "width": width}
            rows = BLOCK * max(1, _PIXELS_AT_ONCE // (BLOCK * width * dataset.count))
            with rasterio.open(
                target, "w", count=dataset.count, **grid, **stored, **GEOTIFF
            ) as out:
                if not self.is_quantised:
                    out.scales, out.offsets = dataset.scales, dataset.offsets
                for top in range(0, height, rows):
                    down = min(rows, height - top)
                    first = window.row_off + (height - top - down if is_upside_down else top)
                    values = dataset.read(window=Window(window.col_off, first, width, down))
                    values = dequantised(values) if self.is_quantised else values
                    values = values[:, ::-1] if is_upside_down else values
                    out.write(values, window=Window(0, top, width, down))


def dequantised(stored: np.ndarray) -> np.ndarray:
    """sign(v) (v / 127.5)^2, as AlphaEarth's documentation gives it."""
    values = stored.astype(np.float32) / np.float32(127.5)
    return np.where(stored == _ALPHAEARTH_GAP, np.float32(np.nan), values * np.abs(values))


def _overview(dataset: rasterio.DatasetReader, resolution: float) -> dict[str, int]:
    is_degrees = dataset.crs is not None and dataset.crs.is_geographic
    pixel = dataset.res[1] * (_METRES_IN_A_DEGREE if is_degrees else 1)
    # With slack, since a second of arc is called 30 m and is 30.9.
    fine = [at for at, it in enumerate(dataset.overviews(1)) if it * pixel <= 1.05 * resolution]
    return {"overview_level": fine[-1]} if fine else {}


def window_over(dataset: rasterio.DatasetReader, box: Box, margin: int) -> Window:
    """At least one pixel, so that a scene that only grazes the map needs no special case."""
    west, south, east, north = transform_bounds("EPSG:4326", dataset.crs, *box, densify_pts=51)
    x, y = np.array([west, west, east, east]), np.array([south, north, south, north])
    spans = []
    for found, size in zip(~dataset.transform @ (x, y), dataset.shape[::-1], strict=True):
        found = found if np.isfinite(found).all() else np.array([0, size])
        first = min(max(math.floor(found.min()) - margin, 0), size - 1)
        spans.append((first, max(min(math.ceil(found.max()) + margin, size), first + 1)))
    return Window.from_slices(spans[1], spans[0])


@dataclass(eq=False)
class ParquetRows(RangedItem):
    """The outlines in a box, from a GeoParquet file whose row groups state their `bbox`."""

    @property
    def name(self) -> str:
        return file_name(self.remote.address, ".parquet")

    @property
    def recipe(self) -> Any:
        return np.round(self.box, 6).tolist()

    def _groups(self, file: pq.ParquetFile) -> dict[int, int]:
        """The row groups that reach the box, and the bytes to read of each."""
        west, south, east, north = self.box
        found = {}
        for at in range(file.num_row_groups):
            group = file.metadata.row_group(at)
            columns = {it.path_in_schema: it for it in map(group.column, range(group.num_columns))}
            known = {k: it.statistics for k, it in columns.items() if k.startswith("bbox.")}
            ends = {k[5:]: (it.min, it.max) for k, it in known.items() if it and it.has_min_max}
            if len(ends) < 4 or (
                ends["xmin"][0] <= east
                and ends["xmax"][1] >= west
                and ends["ymin"][0] <= north
                and ends["ymax"][1] >= south
            ):
                found[at] = sum(columns[k].total_compressed_size for k in ("geometry", *known))
        return found

    def _measure(self, ranges: Ranges) -> int:
        return sum(self._groups(pq.ParquetFile(ranges.open())).values())

    def _cut(self, file: Ranges | Path, target: Path) -> None:
        opened = pq.ParquetFile(file if isinstance(file, Path) else file.open(), pre_buffer=False)
        about = {"encoding": "WKB", "geometry_types": []}
        geo = {"version": "1.0.0", "primary_column": "geometry", "columns": {"geometry": about}}
        schema = pa.schema([("geometry", pa.binary())], {"geo": json.dumps(geo)})
        wanted = [it for it in ("geometry", "bbox") if it in opened.schema_arrow.names]
        with opened, pq.ParquetWriter(target, schema) as out:
            for at in self._groups(opened):
                table = opened.read_row_group(at, wanted, use_threads=False)
                table = table.filter(overlaps(self.box)) if "bbox" in wanted else table
                out.write_table(pa.table([table["geometry"].cast(pa.binary())], schema=schema))


def overlaps(box: Box) -> pc.Expression:
    """Whether a row's `bbox` meets the box."""
    xmin, ymin, xmax, ymax = (pc.field("bbox", it) for it in ("xmin", "ymin", "xmax", "ymax"))
    return (xmin <= box[2]) & (xmax >= box[0]) & (ymin <= box[3]) & (ymax >= box[1])
