"""`estimates.gpkg`: a layer for each indicator, with a style that QGIS applies on opening."""

import sqlite3
from contextlib import closing
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import geopandas as gpd
import numpy as np
import polars as pl
import pyogrio

from povertymap.estimators.data import Floats
from povertymap.report.maps.scale import Scale, estimate_scale
from povertymap.report.publication import Publication

STYLES_TABLE = """
CREATE TABLE layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT, f_table_schema TEXT,
    f_table_name TEXT, f_geometry_column TEXT, styleName TEXT, styleQML TEXT, styleSLD TEXT,
    useAsDefault BOOLEAN, description TEXT, owner TEXT, ui TEXT, update_time DATETIME
);
INSERT INTO gpkg_contents (table_name, data_type, identifier, srs_id)
VALUES ('layer_styles', 'attributes', 'layer_styles', 0);
"""
ADD_STYLE = """
INSERT INTO layer_styles (
    f_table_catalog, f_table_schema, f_table_name, f_geometry_column, styleName, styleQML,
    useAsDefault
) VALUES ('', '', ?, 'geom', 'default', ?, 1)
"""


def write_geopackage(
    publication: Publication,
    names: dict[str, str],
    areas: gpd.GeoSeries,
    subareas: gpd.GeoSeries,
    path: Path,
) -> None:
    """`names` gives each indicator's layer name. The shapes are in the geography's order."""
    path.unlink(missing_ok=True)
    styles = {}
    for indicator in publication.indicators:
        rows, layer = publication.rows("area", indicator.key), names[indicator.key]
        _write_layer(publication, rows, areas, layer, indicator.label, path)
        values = rows["estimate"].to_numpy()
        styles[layer] = _style("estimate", estimate_scale(values, indicator), values)
    if publication.subarea_table is not None:
        table = publication.subarea_table
        _write_layer(publication, table, subareas, "subareas", "Sub-area estimates", path)
        first = next(found for found in publication.indicators if found.key in table.columns)
        values = table[first.key].to_numpy()
        styles["subareas"] = _style(first.key, estimate_scale(values, first), values)
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript(STYLES_TABLE)
        database.executemany(ADD_STYLE, styles.items())


def _write_layer(
    publication: Publication,
    table: pl.DataFrame,
    shapes: gpd.GeoSeries,
    layer: str,
    subject: str,
    path: Path,
) -> None:
    about = (
        f"{subject}. {publication.title}, round {publication.round}, release {publication.release}."
    )
    frame = gpd.GeoDataFrame(table.to_pandas(), geometry=shapes.to_numpy(), crs=shapes.crs)
    pyogrio.write_dataframe(
        frame,
        path,
        layer=layer,
        driver="GPKG",
        geometry_type="MultiPolygon",
        promote_to_multi=True,
        dataset_options={"VERSION": "1.2"},  # older QGIS warns about anything newer
        layer_options={"DESCRIPTION": f"{about} {publication.stated_caveat or ''}".strip()},
    )


def _style(column: str, scale: Scale, values: Floats) -> str:
    """A graduated style on a column in QGIS's QML, with the classes of the report's map."""
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
    edges = [np.nextafter(low, -np.inf), *np.nextafter(scale.breaks, -np.inf), high]
    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    renderer = SubElement(root, "renderer-v2", type="graduatedSymbol", attr=column)
    ranges, symbols = SubElement(renderer, "ranges"), SubElement(renderer, "symbols")
    for index, (colour, label) in enumerate(zip(scale.colours, scale.labels, strict=True)):
        lower, upper = (repr(float(edge)) for edge in edges[index : index + 2])
        bounds = {"lower": lower, "upper": upper, "label": label}
        SubElement(ranges, "range", bounds, symbol=str(index), render="true")
        symbol = SubElement(symbols, "symbol", type="fill", name=str(index), alpha="1")
        fill = SubElement(symbol, "layer", {"class": "SimpleFill", "enabled": "1"})
        options = SubElement(fill, "Option", type="Map")
        look = {
            "color": ",".join(map(str, bytes.fromhex(colour[1:] + "ff"))),
            "style": "solid",
            "outline_color": "255,255,255,255",
            "outline_width": "0.1",
        }
        for name, value in look.items():
            SubElement(options, "Option", name=name, value=value, type="QString")
    return tostring(root, encoding="unicode")
