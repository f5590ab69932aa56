"""An entry of `[layers]`. Each kind in `geodata.kinds` says which of these keys it uses."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, FiniteFloat, PositiveInt, model_validator

from povertymap.inputs.boundaries import CrsName
from povertymap.inputs.ids import IdColumns
from povertymap.inputs.paths import ProjectLocation
from povertymap.inputs.period import Period
from povertymap.inputs.section import Names, listed
from povertymap.inputs.sources import TableFormat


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


class Layer(TableFormat):
    path: Locations
    kind: str = "raster"
    stats: Names = ()
    crs: CrsName | None = None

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
    layer: str | None = None
    where: str | None = None
    min_confidence: float | None = Field(default=None, ge=0, le=1)

    # Tables.
    subarea: IdColumns | None = None
    area: IdColumns | None = None
    longitude: str | None = None
    latitude: str | None = None
    columns: Names = ()
    categorical: Names = ()

    @model_validator(mode="before")
    @classmethod
    def _path_alone(cls, given: Any) -> Any:
        return {"path": given} if isinstance(given, str) else given
