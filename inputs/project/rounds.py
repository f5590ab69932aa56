"""`[rounds.NAME]`: a survey's files, and its columns' roles, which `povertymap.estimate` shares."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from povertymap.inputs.ids import IdColumns
from povertymap.inputs.period import Period
from povertymap.inputs.project.section import Names, Section, listed
from povertymap.inputs.project.table_keys import (
    CovariateColumns,
    CrsName,
    Files,
    PlaceColumns,
    TableFiles,
    TableSource,
)

MOST_BUFFER_KM = 100

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Percentile(Section):
    percentile: float = Field(gt=0, lt=100)


class ShareOfMedian(Section):
    share_of_median: float = Field(gt=0, allow_inf_nan=False)


def _line(given: Any) -> Any:
    """Choose the form here, so that a mistake gets one message and not one for each form."""
    if isinstance(given, Percentile | ShareOfMedian | str):
        return given
    if isinstance(given, dict):
        relative = ShareOfMedian if any("median" in str(key) for key in given) else Percentile
        return relative.model_validate(given)
    if hasattr(given, "__float__") and not isinstance(given, bool) and abs(given) < float("inf"):
        return float(given)
    raise ValueError(
        "Give a number, a column's name, { percentile = 20 } or { share_of_median = 0.6 }. "
        "Further lines go in other_lines = { food = 120 }."
    )


LineRule = Annotated[float | str | Percentile | ShareOfMedian, BeforeValidator(_line)]


def _buffer(given: Any) -> Any:
    if isinstance(given, str) and not re.fullmatch(r"[-+]?[\d.]+", given):
        return given
    if isinstance(given, dict | list | tuple) or not 0 <= float(given) <= MOST_BUFFER_KM:
        raise ValueError(f"Give kilometres, from 0 to {MOST_BUFFER_KM}, or a column's name.")
    return float(given)


class DirectColumns(CovariateColumns):
    """The roles in a round that has a row for each area."""

    direct: str | None = None
    direct_se: str | None = None
    direct_variance: str | None = None
    direct_cv: str | None = None
    indicator: str | None = None
    sample_households: str | None = None
    sample_clusters: str | None = None
    people: str | None = None
    area_name: str | None = None
    region_name: str | None = None

    def _table_faults(self) -> dict[str, bool]:
        given = [key for key, value in self if value and key in self.model_fields_set]
        shared = (*PlaceColumns.model_fields, "categorical")
        own = [key for key in given if key in DirectColumns.model_fields and key not in shared]
        if self.direct is None:
            return {
                f"{_keys(own)}: only for a round with `direct`, the column of a table that has a "
                "row for each area.": bool(own)
            }
        foreign = [it for it in given if it in SurveyColumns.model_fields and it not in own]
        foreign = [
            it for it in foreign if it not in ("area", "region", "categorical", "unknown_places")
        ]
        return {
            "Give `direct` one of `direct_se`, `direct_variance` and `direct_cv`.": (
                sum(map(bool, (self.direct_se, self.direct_variance, self.direct_cv))) != 1
            ),
            "Give `area`, the column that says which area a row is for.": not self.area,
            f"With `direct`, rows are areas and not households: leave out {_keys(foreign)}. Sizes "
            "go in `sample_households`, `sample_clusters` and `people`.": bool(foreign),
            "`sample_clusters` needs `sample_households`.": (
                bool(self.sample_clusters) and not self.sample_households
            ),
            "Each of `categorical` must be in `covariates` too.": (
                not set(self.categorical) <= set(self.covariates)
            ),
        }


def _keys(keys: list[str]) -> str:
    return ", ".join(f"`{key}`" for key in keys)


class SurveyColumns(DirectColumns):
    welfare: str | None = None
    assets: Names = ()
    assets_rise_with: str | None = None
    poverty_line: LineRule | None = None
    other_lines: dict[str, LineRule] = Field(default_factory=dict)
    weight: str | None = None
    household_size: str | None = None
    household_id: IdColumns | None = None
    cluster: IdColumns | None = None
    stratum: IdColumns | None = None
    replicate_weights: Names = ()
    replicate_method: Literal["brr", "fay", "jackknife", "paired_jackknife", "bootstrap"] | None = (
        None
    )
    fay: float | None = Field(default=None, ge=0, lt=1)
    replicate_scale: Annotated[tuple[Positive, ...], BeforeValidator(listed)] = ()
    longitude: str | None = None
    latitude: str | None = None
    buffer_km: Annotated[float | str, BeforeValidator(_buffer)] = 0
    unknown_places: Literal["error", "keep"] = "error"
    rescale_population: bool = False

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        faults = self._table_faults()
        if not (self.direct or self.direct_se or self.direct_variance):
            faults |= self._household_faults()
        if any(faults.values()):
            raise ValueError(" ".join(message for message, found in faults.items() if found))
        return self

    def _household_faults(self) -> dict[str, bool]:
        return {
            "Give either `welfare`, a column, or `assets`, a list of columns.": (
                (self.welfare is None) == (not self.assets)
            ),
            "Give both `longitude` and `latitude`.": (
                (self.longitude is None) != (self.latitude is None)
            ),
            "Say where households live: give `subarea`, `area`, or `longitude` and `latitude`.": (
                not (self.subarea or self.area or self.longitude or self.latitude)
            ),
            "Give `replicate_weights` with `weight`, and one of `replicate_method` and "
            "`replicate_scale`.": (
                bool(self.replicate_method) + bool(self.replicate_scale)
                != bool(self.replicate_weights)
                or (bool(self.replicate_weights) and not self.weight)
            ),
            '`fay` is the coefficient of replicate_method = "fay".': (
                self.fay is not None and self.replicate_method != "fay"
            ),
            "`other_lines` needs a `poverty_line` to come first.": (
                bool(self.other_lines) and self.poverty_line is None
            ),
            "Name each of `other_lines` with letters, digits and underscores.": (
                not all(re.fullmatch(r"\w+", name) for name in self.other_lines)
            ),
        }

    @property
    def lines(self) -> dict[str, LineRule]:
        """Every line by name. The first has an empty name."""
        return {} if self.poverty_line is None else {"": self.poverty_line, **self.other_lines}


class SideTable(TableSource):
    """A small table of a round, which can be given by its path alone."""

    @model_validator(mode="before")
    @classmethod
    def _path_alone(cls, given: Any) -> Any:
        return {"path": given} if isinstance(given, str) else given


class Crosswalk(SideTable):
    """A row for each pair of an area in the survey and a present one."""

    old: IdColumns = ("old",)
    new: IdColumns = ("new",)
    share: str | None = None


class Benchmarks(SideTable):
    """Official figures for regions, or for their parts `by` a class of sub-areas."""

    region: IdColumns | None = None
    by: str | None = None


class NeighbourTable(SideTable):
    """A row for each pair of neighbouring areas, or a square matrix."""

    area: str | None = None
    neighbour: str | None = None
    weight: str | None = None


class Round(SurveyColumns, TableFiles):
    path: Annotated[Files, Field(min_length=1)]
    crosswalk: Crosswalk | None = None
    benchmarks: Benchmarks | None = None
    neighbours: NeighbourTable | None = None
    period: Period | None = None
    panel: Literal["clusters", "households"] | None = None
    comparable: bool | None = None
    borrow_strength: bool = False
    crs: CrsName | None = None

    @property
    def side_tables(self) -> dict[str, SideTable]:
        given = {"crosswalk": self.crosswalk, "benchmarks": self.benchmarks}
        tables = given | {"neighbours": self.neighbours}
        return {role: table for role, table in tables.items() if table}

    @model_validator(mode="after")
    def _keys_have_their_columns(self) -> Self:
        if self.crosswalk and self.direct:
            raise ValueError("`crosswalk` needs households: give `direct` for the present areas.")
        if self.crosswalk and not self.area:
            raise ValueError("`crosswalk` needs `area`, the survey's column of old ids.")
        if self.panel == "clusters" and not self.cluster:
            raise ValueError('panel = "clusters" needs `cluster`, in both rounds.')
        if self.panel == "households" and not self.household_id:
            raise ValueError('panel = "households" needs `household_id`, in both rounds.')
        if self.crs and not self.longitude:
            raise ValueError("`crs` is that of `longitude` and `latitude`: give those too.")
        return self
