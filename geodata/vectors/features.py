"""The shapes of a vector file beside its attributes, after `derive`, `where` and any joins."""

from collections.abc import Mapping
from pathlib import Path

from povertymap.geodata.vectors import read as vectors
from povertymap.geodata.vectors.projection import Shapes
from povertymap.inputs.project.table_keys import TableFiles, TableSource
from povertymap.inputs.tables.read import Column, Table, read_table


def is_reshaped(source: TableSource | TableFiles) -> bool:
    """Whether the attributes are wanted as anything but what the file stores."""
    files = source.files if isinstance(source, TableFiles) else [source]
    return len(files) > 1 or any(it.derive or it.where for it in (source, *files))


def read_features(
    source: TableSource | TableFiles, columns: Mapping[str, Column]
) -> tuple[vectors.VectorLayer, Shapes, Table]:
    """The layer, then a shape for each row of the table."""
    first = source.files[0] if isinstance(source, TableFiles) else source
    layer = vectors.one_layer(str(first.path), first.layer)
    path = Path(layer.name.removeprefix("/vsizip/")) if "/vsizip/" in layer.name else first.path
    chosen = {"path": path, "layer": layer.layer}
    if isinstance(source, TableFiles):
        source = source.with_files((source.files[0].model_copy(update=chosen), *source.files[1:]))
    else:
        source = source.model_copy(update=chosen)
    table = read_table(source, columns)
    return layer, vectors.read_whole(layer, [])[0][table.rows.to_numpy() - 1], table
