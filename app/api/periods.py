"""Frames that hold several rounds, told apart by a column."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from povertymap.api.arguments import frame_inputs
from povertymap.api.frames import named_frame
from povertymap.dataset.build import Dataset, join
from povertymap.dataset.series import in_series
from povertymap.inputs.errors import InputError
from povertymap.inputs.period import Period
from povertymap.inputs.project.model import ModelSettings
from povertymap.inputs.tables.columns import as_text
from povertymap.inputs.tables.read import no_such_column

_BY_ROUND = ("survey", "population", "census", "layers", "benchmarks")


def datasets_by_period(
    arguments: Mapping[str, Any], column: str, settings: ModelSettings, subareas: bool
) -> list[tuple[Any, Dataset]]:
    """Each value of `column` with its round, from the earliest on."""
    frames = {
        name: named_frame(name, given).frame
        for name in _BY_ROUND
        if hasattr(given := arguments[name], "collect_schema") or hasattr(given, "iloc")
    }
    if "survey" not in frames or column not in frames["survey"].columns:
        columns = named_frame("survey", arguments["survey"]).frame.columns
        raise InputError(no_such_column("`survey`", columns, column, "period"))
    if (values := frames["survey"][column]).has_nulls():
        raise InputError(f"`survey`, column {column!r}, is blank in some rows. Give each a period.")
    values = values.unique().sort()
    labels, datasets = dict(zip(as_text(values), values, strict=True)), {}
    for name in labels:
        own = {
            key: frame.filter(as_text(frame[column]) == name).drop(column)
            for key, frame in frames.items()
            if column in frame.columns
        }
        try:
            datasets[name] = join(frame_inputs({**arguments, **own}, settings, subareas))
        except InputError as error:
            raise InputError(f"In period {name}: {error}") from error
    if settings.is_over_time:
        datasets = in_series(datasets, {name: _period(name) for name in labels})
    return [(labels[name], dataset) for name, dataset in datasets.items()]


def _period(name: str) -> Period | None:
    try:
        return Period.of(name)
    except ValidationError:
        return None
