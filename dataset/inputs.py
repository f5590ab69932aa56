"""The tables of one round, from files or frames, and what their columns mean."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from povertymap.dataset.places.geography import from_table
from povertymap.dataset.population.country import Map
from povertymap.estimators.data import Geography
from povertymap.inputs.errors import Note
from povertymap.inputs.project.model import ModelSettings
from povertymap.inputs.project.population import CensusColumns, PopulationColumns
from povertymap.inputs.project.rounds import Benchmarks, Crosswalk, NeighbourTable, SurveyColumns
from povertymap.inputs.tables.read import NamedFrame, Source, Table


@dataclass(frozen=True)
class Inputs:
    survey: tuple[Source, SurveyColumns]
    population: tuple[Source, PopulationColumns] | None = None
    census: tuple[Source, CensusColumns] | None = None
    map: Map | None = None
    layers: pl.DataFrame | None = None
    layer_names: Sequence[str] = ()
    crosswalk: Crosswalk | NamedFrame | None = None
    benchmarks: Benchmarks | NamedFrame | None = None
    subarea_errors: bool = False
    neighbours: NeighbourTable | NamedFrame | None = None
    model: ModelSettings = field(default_factory=ModelSettings)


def covering_geography(
    inputs: Inputs, covering: list[Table], notes: list[Note]
) -> tuple[Geography, str]:
    """From the map, or else the finest of the tables that cover the country; and its source."""
    if inputs.map:
        return inputs.map.geography, "the boundaries"
    finest = max(covering, key=lambda it: ("area" in it, "subarea" in it, "region" in it))
    return from_table(finest, notes), finest.name
