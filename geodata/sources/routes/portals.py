"""Files that a portal's API names: geoBoundaries' maps, and a country's table on HDX."""

import re
from collections.abc import Sequence
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

import numpy as np
import shapely

from povertymap.geodata.files.client import Missing, shown
from povertymap.geodata.sources.items import DerivedItem, Item, file_name
from povertymap.geodata.sources.request import Request
from povertymap.inputs.errors import InputError


def hdx_items(request: Request) -> list[Item]:
    """Names vary, and one file can hold two countries, as ind_pak_... does."""
    address, iso = request.address(), request.iso.lower()
    for resource in request.json(address)["result"]["resources"]:
        url = resource.get("url") or resource["download_url"]
        for name in (file_name(url).lower(), str(resource.get("name", "")).lower()):
            if iso in re.split(r"[^a-z]+", name) and fnmatch(
                name, request.source.file_names or "*"
            ):
                return [Item(request.client, request.client.probe(url))]
    raise InputError(f"{shown(address)} has no file for {request.iso}.")


def boundary_items(request: Request) -> list[Item]:
    """The finest level asked for. Its files name no parents, so those are found by overlap."""
    levels = sorted({it for it in request.levels if it is not None})
    parts = [_level(request, level) for level in levels]
    if len(parts) == 1:
        return parts
    licence = "; ".join(dict.fromkeys(it.licence or "Not stated" for it in parts))
    called = file_name(parts[-1].remote.address, ".geojson")
    make = partial(_with_parents, levels)
    return [
        DerivedItem(
            request.client, parts[-1].remote, None, licence, parts, called, levels, make=make
        )
    ]


def _level(request: Request, level: int) -> Item:
    try:
        about = request.json(request.address(level=level))
    except Missing:
        raise InputError(
            f"geoBoundaries has no level {level} for {request.iso}. Check [sources] country, or "
            "ask for a coarser level."
        ) from None
    about = about[0] if isinstance(about, list) else about
    remote = request.client.probe(about["gjDownloadURL"])
    return Item(request.client, remote, licence=about.get("boundaryLicense"))


def _with_parents(levels: Sequence[int], target: Path, parts: Sequence[Path]) -> None:
    """Each level takes the parent that holds most of it, so that the levels nest."""
    import geopandas as gpd

    frames = [gpd.read_file(it) for it in parts]
    child, rows = frames[-1], np.arange(len(frames[-1]))
    for level, parent in zip(levels[-2::-1], frames[-2::-1], strict=True):
        rows = _most_overlapped(child.geometry.to_numpy(), parent.geometry.to_numpy())[rows]
        for column, suffix in ("shapeID", "ID"), ("shapeName", "Name"):
            frames[-1][f"ADM{level}_{suffix}"] = parent[column].to_numpy()[rows]
        child = parent
    target.write_text(frames[-1].to_json(drop_id=True, default=str), encoding="utf-8")


def _most_overlapped(children: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """An island that the coarser map leaves out goes to the nearest parent."""
    children, parents = shapely.make_valid(children), shapely.make_valid(parents)
    tree = shapely.STRtree(parents)
    best = tree.nearest(shapely.point_on_surface(children))
    child, parent = tree.query(children, predicate="intersects")
    is_shared = np.bincount(child)[child] > 1
    child, parent = child[is_shared], parent[is_shared]
    order = np.argsort(shapely.area(shapely.intersection(children[child], parents[parent])))
    best[child[order]] = parent[order]  # the last, and largest, of each child's stays
    return best
