"""Small maps and rasters whose answers can be worked out on paper."""

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from exactextract import exact_extract
from rasterio.transform import Affine

from povertymap.geodata.boundaries.subareas import load_subareas
from povertymap.geodata.layers.compute import compute_layer
from povertymap.geodata.layers.imagery import layer_files, pick_files
from povertymap.inputs.period import Period
from povertymap.inputs.project.boundaries import Boundaries
from povertymap.inputs.project.layers import Layer
from povertymap.inputs.project.population import PopulationSource

UTM = "EPSG:32736"
EAST, NORTH = 500_000, 9_000_000
METRES = Affine(100, 0, EAST, 0, -100, NORTH)


def block(left, top, right, bottom):
    """A rectangle in the pixels of METRES."""
    return shapely.box(*(METRES @ (left, bottom)), *(METRES @ (right, top)))


def write_raster(path, values, transform=METRES, crs=UTM, dtype=None, set_up=None, **options):
    values = np.asarray(values, dtype=dtype or getattr(values, "dtype", "float64"))
    bands = values.reshape(-1, *values.shape[-2:])
    count, height, width = bands.shape
    shape = {"count": count, "height": height, "width": width, "dtype": bands.dtype}
    options = {"driver": "GTiff", "transform": transform, "crs": crs, **shape, **options}
    with rasterio.open(path, "w", **options) as file:
        file.write(bands)
        if set_up:
            set_up(file)
    return path


def write_map(path, shapes, crs=UTM, **columns):
    gpd.GeoDataFrame(columns, geometry=list(shapes), crs=crs).to_file(path)
    return path


def places(folder, shapes, crs=UTM, population=None, **keys):
    """Sub-areas numbered from 0, each its own area."""
    path = write_map(folder / "places.gpkg", shapes, crs, id=range(len(shapes)))
    source = PopulationSource(**population) if population else None
    return load_subareas(Boundaries(path=path, area="id", **keys), source)


def ingest(subareas, path, period=None, latest=False, how=None, name="x", **keys):
    layer = Layer(path=path, **keys)
    files = pick_files(layer, layer_files(layer), period and Period.of(period), latest=latest)
    return compute_layer(name, layer, files, subareas, **(how or {}))


def column(subareas, path, stat="mean", **keys):
    return ingest(subareas, path, stats=[stat], **keys).frame[f"x_{stat}"].to_numpy()


def said(result):
    return " ".join(note.message for note in result.notes)


def exactly(raster, subareas, stats, **options):
    """What exactextract gives for the same polygons."""
    with rasterio.open(raster) as opened:
        outlines = subareas.table[["geometry"]].to_crs(opened.crs or "EPSG:4326")
        return exact_extract(opened, outlines, stats, output="pandas", **options)
