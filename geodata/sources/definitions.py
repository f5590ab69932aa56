"""The sources that can be named, and a layer's entry merged with its source's."""

import re
import tomllib
from datetime import date
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from povertymap.geodata.layers.imagery import layer_files
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.problems import suggestion
from povertymap.inputs.project.layers import Layer
from povertymap.inputs.project.sources import FetchKeys, Source, Sources
from povertymap.inputs.project.validation import validated


@cache
def built_in() -> dict[str, Source]:
    """The entries of sources.toml. One whose name starts with _ is only a base for others."""
    text = files("povertymap.geodata.sources").joinpath("sources.toml").read_text("utf-8")
    entries: dict[str, dict[str, Any]] = {}
    for name, entry in tomllib.loads(text).items():
        entries[name] = entries.get(entry.pop("like", ""), {}) | entry
    return {k: Source.model_validate(it) for k, it in entries.items() if not k.startswith("_")}


def known(settings: Sources) -> dict[str, Source]:
    """A project's own entry replaces a built-in one of the same name."""
    sources = dict(built_in())
    for name, source in settings.custom.items():
        entry = {"title": name}
        if source.like:
            entry |= _among(sources, source.like).model_dump(exclude_unset=True)
        sources[name] = validated(
            Source, entry | source.model_dump(exclude_unset=True, exclude={"like"})
        )
    return sources


def named(name: str, settings: Sources) -> Source:
    """The project's own source of that name, or else the built-in one."""
    return _among(known(settings), name)


def _among(sources: dict[str, Source], name: str) -> Source:
    if name not in sources:
        raise InputError(
            f"There is no source {name!r}.{suggestion(name, list(sources))} "
            "`povertymap sources` lists them."
        )
    return sources[name]


def merged(layer: Layer, settings: Sources) -> tuple[Source, Layer]:
    """The source with the layer's keys for fetching, and the layer with the source's defaults."""
    given = {key: getattr(layer, key) for key in layer.model_fields_set}
    fetching = {key: given[key] for key in FetchKeys.model_fields if key in given}
    if layer.source:
        entry = named(layer.source, settings).model_dump(exclude_unset=True)
    else:
        entry = {"title": f"STAC collection {layer.collection}", "gaps": "sea"}
    if settings.cadence is not None and entry.get("cadence") != "never":
        entry["cadence"] = settings.cadence
    source = validated(Source, entry | fetching)
    if source.route == "geoboundaries":
        raise InputError(f"{layer.source!r} is a source for [boundaries], and makes no layer.")
    defaults = dict(source.layer)
    if given.get("kind", defaults.get("kind")) != defaults.get("kind"):
        for key in ("stats", "classes", "min_confidence", "columns"):  # they are the other kind's
            defaults.pop(key, None)
    if layer.threshold is not None and "stats" in defaults:
        defaults["stats"] = [*defaults["stats"], "share_above"]
    if layer.weights and "stats" in defaults:
        defaults["stats"] = [*defaults["stats"], "weighted_mean"]
    if "worldcover" in (source.collection or "").lower():
        defaults["drives_projection"] = False
    if layer.kind == "ndvi" and len(source.asset) == 2:
        defaults |= {"red": 1, "nir": 2}
    defaults |= {
        "kind": defaults.get("kind", "raster"),
        "source": layer.source or source.collection,
    }
    return source, validated(Layer, defaults).model_copy(update=given)


def on_disk(source: Source, layer: Layer) -> tuple[Layer, list[Note]]:
    """A layer whose files the user has: a folder in `path` is searched for the producer's names."""
    if source.decode or source.route == "stac":
        raise InputError(
            f"{layer.source!r} must be decoded as it is fetched, so it takes no `path`. Carry the "
            "cache to this machine instead."
        )
    names = source.file_names or (source.address or "").rpartition("/")[2]
    names = re.sub(r"\{(ISO|iso|tile|version)\}", "*", names)
    paths = tuple(f"{it}/**/{names}" if Path(it).is_dir() else it for it in layer.path)
    # Listed as a table, so that no file is opened.
    files = layer_files(Layer(path=paths, kind="table", dates=layer.dates, step=layer.step))
    last = source.years.end if source.ended and source.years else date.max
    kept = [it for it in files if not it.date or it.date <= last] or files
    notes = []
    if later := sorted({str(it.period) for it in files if it not in kept}):
        message = f"the files of {examples(later)} are left out, since the source ends before them."
        notes.append(Note("sources", message, "info"))
    return layer.with_files((it.location, it.period) for it in kept), notes
