"""The size of the Sri Lankan report and the CPU time to write it, beside the usual recipe.

    python -m benchmarks.report_size [--case ../shared/sri_lanka] [--round large]

The peer is only a map: GeoPandas dissolves the villages and simplifies each area by itself, to the
same share of the map's height, and Plotly Express writes an offline choropleth. Both start from
repaired polygons and finished estimates in memory. Times are the best of three, imports aside.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import plotly.express as px
import shapely
from threadpoolctl import threadpool_limits

from povertymap.dataset.assemble import assemble
from povertymap.estimators.engine import estimate
from povertymap.inputs.project.file import load_project
from povertymap.inputs.project.model import ModelSettings
from povertymap.releases.layers import round_covariates
from povertymap.releases.workspace import open_workspace
from povertymap.report.files import write_release_files
from povertymap.report.html.page import write_page
from povertymap.report.maps.outlines import DETAIL, area_shapes, outlines
from povertymap.report.publication import Publication


def estimated(project_file: Path, round_name: str, out: Path) -> Publication:
    project = load_project(project_file)
    with open_workspace(project, out) as workspace:
        subareas, covariates = round_covariates(workspace, round_name)
    data = assemble(project, round_name, subareas, covariates)
    comparison = ModelSettings(method="fay_herriot", bootstrap=0)
    return Publication(
        name=project.name,
        round=round_name,
        release="benchmark",
        result=estimate(data.survey, data.population, project.model),
        geography=data.population.geography,
        subareas=subareas,
        notes=data.notes,
        comparisons={"fay_herriot": estimate(data.survey, data.population, comparison)},
    )


def our_page(publication: Publication, path: Path) -> np.ndarray:
    subareas, geography = publication.subareas, publication.geography
    assert subareas is not None
    borders = outlines(area_shapes(subareas, geography), subareas.zones.plane, geography)
    write_page(publication, borders, path)
    return np.concatenate([borders.areas, borders.uninhabited])


def peer_page(publication: Publication, path: Path) -> gpd.GeoSeries:
    assert publication.subareas is not None
    areas = publication.subareas.table.dissolve("area").to_crs(4326).geometry
    _, south, _, north = areas.total_bounds
    areas = areas.simplify((north - south) / DETAIL)
    rows = publication.rows("area", "headcount").to_pandas()
    figure = px.choropleth(rows, geojson=areas.__geo_interface__, locations="id", color="estimate")
    figure.update_geos(fitbounds="locations", visible=False).write_html(path)
    return areas


def gaps_km2(simplified: np.ndarray, exact: np.ndarray) -> float:
    """The area of holes in the simplified map that are over land, where the source has none."""
    land = shapely.union_all(shapely.make_valid(exact))
    whole = shapely.union_all(shapely.make_valid(simplified))
    holes = [shapely.Polygon(ring) for part in shapely.get_parts(whole) for ring in part.interiors]
    shapely.prepare(land)
    return sum(hole.area for hole in holes if land.contains(hole)) / 1e6


def timed(function: Callable[..., Any], publication: Publication, path: Path) -> tuple[Any, float]:
    seconds = []
    for _ in range(3):
        fresh, started = replace(publication), time.process_time()  # with nothing cached
        result = function(fresh, path)
        seconds.append(time.process_time() - started)
    return result, min(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", type=Path, default=Path("../shared/sri_lanka"))
    parser.add_argument("--round", default="large")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        folder = Path(scratch)
        publication = estimated(arguments.case / "project.toml", arguments.round, folder / "out")
        ours, our_seconds = timed(our_page, publication, folder / "ours.html")
        theirs, peer_seconds = timed(peer_page, publication, folder / "peer.html")
        _, all_seconds = timed(write_release_files, publication, folder / "release")
        with_cache = partial(write_release_files, cache=folder / "cache")
        _, again_seconds = timed(with_cache, publication, folder / "release")

        assert publication.subareas is not None
        plane = publication.subareas.zones.plane
        exact = area_shapes(publication.subareas, publication.geography).to_crs(plane).to_numpy()
        print(f"{'':24}{'CPU s':>8}{'of peer':>9}{'MB':>7}{'gaps, km2':>11}")
        for label, seconds, name, shapes in (
            ("report.html", our_seconds, "ours.html", ours),
            ("peer's map alone", peer_seconds, "peer.html", theirs.to_crs(plane).to_numpy()),
        ):
            size, gaps = (folder / name).stat().st_size / 1e6, gaps_km2(shapes, exact)
            print(f"{label:24}{seconds:8.1f}{seconds / peer_seconds:9.2f}{size:7.1f}{gaps:11.1f}")
        size = sum(path.stat().st_size for path in (folder / "release").iterdir()) / 1e6
        for label, seconds in ("every output", all_seconds), ("with borders kept", again_seconds):
            print(f"{label:24}{seconds:8.1f}{seconds / peer_seconds:9.2f}{size:7.1f}")


if __name__ == "__main__":
    main()
