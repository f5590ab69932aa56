"""A project's projection: which layers are held, how far ahead it is, and its anchor."""

import re
from collections.abc import Mapping
from dataclasses import replace

from povertymap.dataset.build import Dataset
from povertymap.estimators import engine
from povertymap.estimators.change.estimate import EstimatedRound
from povertymap.estimators.change.projection import project, with_held_layers
from povertymap.estimators.change.results import Change
from povertymap.estimators.results import Result
from povertymap.inputs.errors import Note, examples
from povertymap.inputs.period import Period
from povertymap.inputs.project.file import Project
from povertymap.releases.layers import side_by_side
from povertymap.releases.planning import RoundPlan
from povertymap.sql.warehouse import StoredLayer

_WEATHER = re.compile(
    r"(?<![a-z])(rain|precip|prcp|chirps|pluie|pluv|lluvia|chuva|temp(?!or)|tmax|tmin|era5|weather"
    r"|climat|drought|flood|moisture|humid|evapo|snow|cloud|ndvi|veget|green(?!house)"
    r"|(lst|evi|spei?|spi|npp)(?![a-z]))"
)
_LASTING = re.compile(r"light|dmsp|ntl|built|build|urban|popul|^(?!.*(ndvi|evi|lst)).*viirs")


def held_layers(project: Project) -> list[str]:
    """By default a series, NDVI or a layer named for weather, unless named for lights or towns."""
    if project.projection.hold is not None:
        return list(project.projection.hold)
    return [
        name
        for name, layer in project.layers.items()
        if (layer.kind in ("series", "ndvi") or _WEATHER.search(name.lower()))
        and not _LASTING.search(name.lower())
    ]


def project_round(
    source: Project,
    plan: RoundPlan,
    dataset: Dataset,
    layers: Mapping[str, StoredLayer],
    base: EstimatedRound,
    change: Change | None,
    before_borrowing: Result | None,
) -> Result:
    """`layers` are the round's, with the newer imagery in place of the old."""
    table, period, held = side_by_side(layers), source.round(plan.round).period, held_layers(source)
    assert table is not None
    assert period is not None
    newer = with_held_layers(dataset.population.covariates, dataset.covariates_like(table), held)
    model = source.model.model_copy(update={"bootstrap": 0})
    implied = engine.estimate(dataset.survey, dataset.population, model, later=newer)

    end = max(Period.of(it.period).end for it in plan.imagery.later.values() if it.period)
    settings, notes = source.projection, []
    if stayed := [name for name in plan.imagery.later if name in held]:
        message = (
            f"The newer imagery of {examples(stayed)} was not used, since one year's weather does "
            "not last. projection.hold lists the layers that stay."
        )
        notes.append(Note("projection", message, "info"))
    if settings.anchor and settings.anchor_year != end.year:
        message = (
            f"projection.anchor is for {settings.anchor_year}, but the newest imagery is of "
            f"{end.year}. The projection is not anchored."
        )
        notes.append(Note("projection", message))
        settings = settings.model_copy(update={"anchor": None})
    years = (end - period.end).days / 365.25
    result = project(base, implied, years, settings, change, before_borrowing)
    return replace(result, notes=(*result.notes, *notes))
