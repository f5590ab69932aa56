"""The `[report]` section: how estimates are graded, what is withheld and what is written."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, FiniteFloat, model_validator

from povertymap.inputs.paths import ProjectPath
from povertymap.inputs.project.names import ReportNames
from povertymap.inputs.project.section import Section, listed

Share = Annotated[float, Field(gt=0, lt=1)]


class ReportSettings(Section):
    title: str | None = None
    publisher: str | None = None
    language: str = "en"
    catalogue: ProjectPath | None = None
    names: ReportNames = ReportNames()
    wide_margin: float = Field(default=0.15, gt=0, le=0.5)
    caution_cv: float = Field(default=0.166, gt=0, allow_inf_nan=False)
    unreliable_cv: float = Field(default=0.333, gt=0, allow_inf_nan=False)
    low_rate: float = Field(default=0.05, ge=0, le=1)
    min_households: int = Field(default=5, ge=0)
    subareas: bool = False
    poorest_shares: Annotated[tuple[Share, ...], BeforeValidator(listed)] = ()
    thresholds: Annotated[tuple[FiniteFloat, ...], BeforeValidator(listed)] = ()

    @model_validator(mode="after")
    def _thresholds_are_ordered_shares(self) -> Self:
        if self.unreliable_cv > 5:
            raise ValueError(
                f"unreliable_cv is {self.unreliable_cv:g}, but a CV is given as a share: "
                "write 0.333 for 33.3%."
            )
        if self.caution_cv > self.unreliable_cv:
            raise ValueError(
                f"caution_cv ({self.caution_cv:g}) must not be above unreliable_cv "
                f"({self.unreliable_cv:g}). Both are shares: write 0.166 for 16.6%."
            )
        return self
