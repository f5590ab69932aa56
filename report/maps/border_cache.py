"""Keep the merged and simplified borders, which cost more than the rest of a release's files."""

import hashlib
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from povertymap.estimators.data import Geography
from povertymap.geodata.files.cache import written_aside
from povertymap.geodata.subareas import SubAreas
from povertymap.report.maps.outlines import Outlines, area_shapes, outlines, whole_polygons


def borders_of(
    subareas: SubAreas, geography: Geography, cache: Path | None
) -> tuple[gpd.GeoSeries, Outlines]:
    """What `area_shapes` and `outlines` give. A missing or damaged file is made again."""
    path = cache and cache / f"borders-{_key(subareas, geography)}.parquet"
    if path:
        with suppress(OSError, ValueError, KeyError, pa.ArrowException):
            return _read(path, subareas, geography)
    exact = area_shapes(subareas, geography)
    drawn = outlines(exact, subareas.zones.plane, geography)
    if path:
        shapes = np.concatenate([exact.to_numpy(), drawn.areas, drawn.regions, drawn.uninhabited])
        table = pa.table({"shape": shapely.to_wkb(shapes)})
        with written_aside(path) as unfinished:
            pq.write_table(table, unfinished, compression="none", write_page_checksum=True)
    return exact, drawn


def _key(subareas: SubAreas, geography: Geography) -> str:
    table = whole_polygons(subareas)
    places = [table["area"].tolist(), geography.areas.ids, geography.area_region.tolist()]
    about = [version("povertymap"), str(table.crs), subareas.zones.plane, len(geography.regions)]
    zones = subareas.zones
    if subareas.uncut is not None:
        zones = replace(zones, shapes=table.geometry.to_numpy())
    return hashlib.sha256(repr([*about, *places, zones.fingerprint]).encode()).hexdigest()[:24]


def _read(path: Path, subareas: SubAreas, geography: Geography) -> tuple[gpd.GeoSeries, Outlines]:
    with pq.ParquetFile(path, page_checksum_verification=True) as file:
        shapes = shapely.from_wkb(file.read()["shape"].to_pylist())
    areas, regions = len(geography.areas), len(geography.regions)
    if len(shapes) != 2 * areas + regions + 2:
        raise ValueError("The file is not whole.")
    exact, *drawn = np.split(shapes, np.cumsum([areas + 1, areas, regions]))
    return gpd.GeoSeries(exact, crs=whole_polygons(subareas).crs), Outlines(*drawn)
