"""The `[boundaries]` section: the map, and the columns that name its three levels."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from povertymap.inputs.ids import IdColumns
from povertymap.inputs.project.section import Names
from povertymap.inputs.project.sources import Fetchable
from povertymap.inputs.project.table_keys import CrsName


def _level(given: Any) -> Any:
    return given.upper().removeprefix("ADM") if isinstance(given, str) else given


Level = Annotated[int, BeforeValidator(_level), Field(ge=0, le=6)]


class Boundaries(Fetchable):
    holds_households: ClassVar[bool] = False

    crs: CrsName | None = None
    subarea: IdColumns | None = None
    area: IdColumns | None = None
    area_name: str | None = None
    region: IdColumns | None = None
    region_name: str | None = None
    groups: Names = ()
    grid_km: float | None = Field(default=None, gt=0, allow_inf_nan=False)

    # The administrative levels to take from a `source`.
    level: Level | None = None
    region_level: Level | None = None
    subarea_level: Level | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.source and {self.level, self.region_level, self.subarea_level} != {None}:
            raise ValueError("Levels are those of a `source`. With `path`, name their columns.")
        if not (self.subarea or self.area or self.source):
            raise ValueError("Give `area`, the column that identifies the places to estimate.")
        if (self.subarea or self.subarea_level) and self.grid_km:
            raise ValueError("Give `subarea` or `grid_km`, not both: grid cells are the sub-areas.")
        if self.region_name and not self.region and self.region_level is None:
            raise ValueError("`region_name` needs `region`, which can be the same column.")
        return self
