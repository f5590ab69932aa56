"""The `[projection]` section: what is made of imagery that is newer than the latest survey."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from povertymap.inputs.project.section import Names, Section

Rate = Annotated[float, Field(gt=0, lt=1)]
Spread = Annotated[float, Field(ge=0, le=0.5)]


class ProjectionSettings(Section):
    enabled: bool = True
    hold: Names | None = None  # None takes the layers that look like weather
    weight: float | None = Field(default=None, ge=0, le=1)
    drift: Spread | None = None
    national_drift: Spread | None = None
    anchor: Rate | dict[str, Rate] | None = None
    anchor_year: int | None = None
    anchor_se: Spread | None = None

    @model_validator(mode="after")
    def _anchor_has_its_year(self) -> Self:
        if bool(self.anchor) != (self.anchor_year is not None):
            raise ValueError("Give both `anchor` and `anchor_year`, the year that it is for.")
        if self.anchor_se is not None and not self.anchor:
            raise ValueError("`anchor_se` is the standard error of `anchor`: give that too.")
        return self
