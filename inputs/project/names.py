"""The `[report.names]` section: what the outcome and the levels are called for a reader."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, StringConstraints

from povertymap.inputs.project.section import Section

Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


class NounSetting(Section):
    """What is left out is guessed from the usual rules of the report's language."""

    name: Text
    plural: Text | None = None
    gender: Literal["masculine", "feminine"] | None = None


def _named(given: Any) -> Any:
    return {"name": given} if isinstance(given, str) else given


Name = Annotated[NounSetting, BeforeValidator(_named)]


class ReportNames(Section):
    outcome: Name | None = None
    welfare: Name | None = None
    unit: Text | None = None
    people: Name | None = None
    affected: Name | None = None
    area: Name | None = None
    region: Name | None = None
    subarea: Name | None = None
    indicators: dict[str, Text] = {}  # noqa: RUF012 (pydantic copies it)
