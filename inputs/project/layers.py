"""An entry of `[layers]`. Each kind in `geodata.layers.kinds` says which keys it uses."""

import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, FiniteFloat, PositiveInt, PrivateAttr, model_validator

from povertymap.inputs.ids import IdColumns
from povertymap.inputs.paths import ProjectLocation
from povertymap.inputs.period import Period
from povertymap.inputs.project.section import Names, listed
from povertymap.inputs.project.sources import FetchKeys
from povertymap.inputs.project.table_keys import CrsName, TableFormat

_TABLE = re.compile(r"\.(csv|tsv|xlsx?|ods|dta|sav|parquet)(\.(gz|zip))?$", re.IGNORECASE)


def _gaps(given: Any) -> Any:
    if isinstance(given, str) and given != "none":
        raise ValueError('Give a number, a list of numbers, or "none" if every value is real.')
    return () if given == "none" else listed(given)


def _classes(given: Any) -> Any:
    if isinstance(given, list | tuple):
        return {str(code): code for code in given}
    return given


Locations = Annotated[tuple[ProjectLocation, ...], BeforeValidator(listed), Field(min_length=1)]
Numbers = Annotated[tuple[PositiveInt, ...], BeforeValidator(listed)]
Codes = Annotated[tuple[int, ...], BeforeValidator(listed), Field(min_length=1)]


class Layer(FetchKeys, TableFormat):
    path: Locations = ()
    source: str | None = None
    kind: str = "raster"
    stats: Names = ()
    crs: CrsName | None = None
    drives_projection: bool | None = None

    # Rasters. An empty `nodata` says that no value is a gap, whatever the file declares.
    variable: str | None = None
    bands: Numbers = ()
    nodata: Annotated[tuple[float, ...], BeforeValidator(_gaps)] | None = None
    fill: FiniteFloat | None = None
    scale: FiniteFloat | None = None
    offset: FiniteFloat | None = None
    threshold: FiniteFloat | None = None
    weights: ProjectLocation | None = None
    classes: Annotated[dict[str, Codes], BeforeValidator(_classes)] | None = None

    # What dates the bands of one file, or lists the files behind an address pattern.
    dates: Period | None = None
    step: Literal["day", "dekad", "month", "quarter", "year"] | None = None

    # Values derived from rasters. `red` and `nir` are each a band or a NetCDF variable.
    red: PositiveInt | str | None = None
    nir: PositiveInt | str | None = None
    nir_path: ProjectLocation | None = None
    access: ProjectLocation | None = None
    features: Names = ()
    scales: Numbers = ()

    # Vectors.
    min_confidence: float | None = Field(default=None, ge=0, le=1)

    # Tables.
    subarea: IdColumns | None = None
    area: IdColumns | None = None
    longitude: str | None = None
    latitude: str | None = None
    categorical: Names = ()

    _files: tuple[tuple[str, Period | None], ...] = PrivateAttr(default=())

    @property
    def is_unfetched(self) -> bool:
        return not (self.path or self._files)

    @property
    def files(self) -> tuple[tuple[str, Period | None], ...]:
        """What a source gave, with the date of each. They take the place of `path`."""
        return self._files

    def with_files(self, files: Iterable[tuple[str, Period | None]]) -> Self:
        copy = self.model_copy()
        copy._files = tuple(files)
        return copy

    @model_validator(mode="after")
    def _has_an_origin(self) -> Self:
        fetching = [key for key in FetchKeys.model_fields if key in self.model_fields_set]
        if self.path and fetching:
            raise ValueError(f"`{fetching[0]}` is for a layer that is fetched, and has no `path`.")
        if not (self.path or self.source or self.catalog or self.collection):
            raise ValueError("Give `path`, a `source`, or `catalog`, `collection` and `asset`.")
        return self

    @model_validator(mode="before")
    @classmethod
    def _with_kind(cls, given: Any) -> Any:
        """A path can stand alone, and a table needs no `kind`."""
        given = {"path": given} if isinstance(given, str) else given
        if not isinstance(given, dict) or "kind" in given or given.get("source"):
            return given
        if given.get("subarea") or given.get("area"):
            return given | {"kind": "table"}
        # With a `crs`, GDAL reads x, y and z in a CSV file as a raster.
        is_table = any(_TABLE.search(str(it)) for it in listed(given.get("path")))
        is_points = given.get("longitude") or (is_table and not given.get("crs"))
        return given | {"kind": "points"} if is_points else given
