"""`[population]` and `[census]`: their files, and the roles that `povertymap.estimate` shares."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from povertymap.inputs.ids import IdColumns
from povertymap.inputs.project.section import Names
from povertymap.inputs.project.table_keys import (
    CovariateColumns,
    CrsName,
    LeadingFile,
    PlaceColumns,
)

_RASTER_SUFFIXES = {".tif", ".tiff", ".vrt", ".nc", ".img", ".asc", ".bil"}


class FrameColumns(PlaceColumns):
    """The roles in a table that covers the whole country, and so can stand in for a map."""

    area_name: str | None = None
    region_name: str | None = None
    groups: Names = ()
    covariates: Names = ()
    categorical: Names = ()

    @model_validator(mode="after")
    def _categorical_are_covariates(self) -> Self:
        if strays := [name for name in self.categorical if name not in self.covariates]:
            raise ValueError(f"Add {', '.join(strays)} to `covariates` as well as `categorical`.")
        return self


class PopulationColumns(FrameColumns, CovariateColumns):
    people: str | None = None
    households: str | None = None


class PopulationSource(PopulationColumns, LeadingFile):
    holds_households: ClassVar[bool] = False

    longitude: str | None = None
    latitude: str | None = None
    crs: CrsName | None = None
    band: int | None = Field(default=None, ge=1)
    nodata: float | None = None
    density: bool | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.longitude is None) != (self.latitude is None):
            raise ValueError("Give both `longitude` and `latitude`.")
        if self.kind == "table" and not (self.people or self.households):
            raise ValueError("Give `people`, the column of counts, or `households`.")
        if self.density and self.kind != "raster":
            raise ValueError("`density` is for a raster. Give `people` a column of counts.")
        if self.kind == "raster" and (self.derive or self.where or self.join_on):
            raise ValueError("`derive`, `where` and `join_on` need a table: give `people`.")
        for key in ("covariates", "groups"):
            if self.kind != "table" and getattr(self, key):
                raise ValueError(f"`{key}` needs a table by sub-area: give `subarea` or `area`.")
        return self

    def _takes_tiles(self) -> bool:
        return self.kind != "table" and not any(file.join_on for file in self.files)

    @property
    def kind(self) -> Literal["table", "points", "raster"]:
        if self.longitude is None and (self.subarea or self.area):
            return "table"
        is_raster = _RASTER_SUFFIXES & {suffix.lower() for suffix in self.path.suffixes}
        return "raster" if is_raster or not (self.longitude or self.people) else "points"


class CensusColumns(FrameColumns):
    household_size: str | None = None
    household_id: IdColumns | None = None
    weight: str | None = None
    cluster: IdColumns | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.cluster and not self.weight:
            raise ValueError(
                "`cluster` is for a survey that stands in for the census: give `weight`."
            )
        if not (self.subarea or self.area):
            raise ValueError("Say where households live: give `subarea` or `area`.")
        return self


class CensusSource(CensusColumns, LeadingFile):
    pass
