"""Write the files of a release."""

import re
from collections.abc import Iterable
from pathlib import Path

from povertymap.report.exports.geopackage import write_geopackage
from povertymap.report.exports.plain_tables import write_csv
from povertymap.report.exports.workbook import write_workbook
from povertymap.report.html.page import write_page
from povertymap.report.maps.border_cache import borders_of
from povertymap.report.maps.outlines import subarea_shapes
from povertymap.report.maps.print_map import write_maps
from povertymap.report.publication import Publication

TAKEN = ("subareas", "layer_styles")
RESERVED_BY_GEOPACKAGE = ("gpkg", "rtree", "sqlite")


def write_release_files(publication: Publication, folder: Path, cache: Path | None = None) -> None:
    """Without boundaries, everything but the maps and the GeoPackage. `cache` keeps the borders."""
    with publication.wording.in_force():
        folder.mkdir(parents=True, exist_ok=True)
        tables = {"estimates": publication.table, "subareas": publication.subarea_table}
        tables |= {it.name: it.frame for it in publication.further_tables.values()}
        for name, rows in tables.items():
            if rows is not None:
                write_csv(rows, folder / f"{name}.csv")
                rows.write_parquet(folder / f"{name}.parquet")
        if publication.draws is not None:
            publication.draws.write_parquet(folder / "draws.parquet")
        write_workbook(publication, folder / "estimates.xlsx")

        borders = None
        if publication.subareas is not None:
            table, geography = publication.subareas.table, publication.geography
            areas, borders = borders_of(publication.subareas, geography, cache)
            names = safe_names(publication.result.indicators)
            subareas = subarea_shapes(table, geography)
            write_geopackage(publication, names, areas[:-1], subareas, folder / "estimates.gpkg")
            for indicator in publication.indicators:
                first = indicator is publication.indicators[0]
                stem = "map" if first else f"map_{names[indicator.key]}"
                paths = [folder / f"{stem}.png", folder / f"{stem}.svg"]
                write_maps(publication, indicator, borders, paths)
        write_page(publication, borders, folder / "report.html")


def safe_names(keys: Iterable[str]) -> dict[str, str]:
    """A name for each key that suits a file or a layer, distinct even where case is ignored."""
    names: dict[str, str] = {}
    taken = set(TAKEN)
    for key in keys:
        name = re.sub(r"\W", "_", key)[:50]
        if not name[:1].isalpha() or name.lower().startswith(RESERVED_BY_GEOPACKAGE):
            name = f"indicator_{name}"
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        names[key] = name
    return names
