"""The `[boundaries]` section: the map, and the columns that name its three levels."""

from typing import ClassVar, Self

from pydantic import Field, model_validator

from povertymap.inputs.ids import IdColumns
from povertymap.inputs.project.section import Names
from povertymap.inputs.project.table_sections import CrsName, LeadingFile


class Boundaries(LeadingFile):
    holds_households: ClassVar[bool] = False

    crs: CrsName | None = None
    subarea: IdColumns | None = None
    area: IdColumns | None = None
    area_name: str | None = None
    region: IdColumns | None = None
    region_name: str | None = None
    groups: Names = ()
    grid_km: float | None = Field(default=None, gt=0, allow_inf_nan=False)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not (self.subarea or self.area):
            raise ValueError("Give `area`, the column that identifies the places to estimate.")
        if self.subarea and self.grid_km:
            raise ValueError("Give `subarea` or `grid_km`, not both: grid cells are the sub-areas.")
        if self.region_name and not self.region:
            raise ValueError("`region_name` needs `region`, which can be the same column.")
        return self
