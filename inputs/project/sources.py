"""The `[sources]` section, the entry that defines a source, and the record of a fetched file."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from povertymap.inputs.paths import ProjectPath
from povertymap.inputs.period import Period
from povertymap.inputs.project.population import PopulationSource
from povertymap.inputs.project.section import Names, Section, listed
from povertymap.inputs.project.table_keys import LeadingFile, TableFile

_UNFETCHED = Path("<not fetched>")

CADENCE_DAYS = {
    "always": 0.0,
    "daily": 1.0,
    "weekly": 7.0,
    "monthly": 30.0,
    "yearly": 365.0,
    "never": float("inf"),
}


def _cadence(given: Any) -> Any:
    is_days = isinstance(given, int | float) and not isinstance(given, bool) and given >= 0
    if not is_days and not (isinstance(given, str) and given in CADENCE_DAYS):
        raise ValueError(f"Give a number of days, or one of {', '.join(CADENCE_DAYS)}.")
    return given


def _address(given: str) -> str:
    if not re.match(r"(https?|s3|gs)://", given):
        raise ValueError("An address starts with https://, http:// or s3://.")
    return given


def country_code(given: str) -> str:
    """An ISO3 code in capitals. Only its form is checked."""
    if not re.fullmatch(r"[A-Za-z]{3}", given):
        raise ValueError(f'{given!r} is not a three-letter ISO code, such as "MWI" for Malawi.')
    return given.upper()


Cadence = Annotated[float | str, BeforeValidator(_cadence)]
Address = Annotated[str, AfterValidator(_address)]
Whole = Annotated[tuple[int, ...], BeforeValidator(listed)]


class Mask(Section):
    """Which pixels of a scene count, by the values of another of its assets."""

    asset: str
    keep: Whole = ()
    drop: Whole = ()
    drop_bits: Annotated[
        tuple[Annotated[int, Field(ge=0, le=31)], ...], BeforeValidator(listed)
    ] = ()

    @model_validator(mode="after")
    def _says_which(self) -> Self:
        if not (self.keep or self.drop or self.drop_bits):
            raise ValueError("Give `keep` or `drop`, a list of the mask's values, or `drop_bits`.")
        return self


class FetchKeys(Section):
    """How imagery is fetched. A source's entry has these keys, and a layer can override them."""

    cadence: Cadence | None = None
    resolution: float | None = Field(default=None, gt=0, allow_inf_nan=False)  # metres
    history: int | None = Field(default=None, ge=0, le=100)  # years before a series' period
    gaps: Literal["error", "sea"] | None = None

    # A STAC collection.
    catalog: Address | None = None
    collection: str | None = None
    asset: Names = ()
    mask: Mask | None = None
    composite: Literal["median", "mean", "min", "max", "mode", "newest"] | None = None
    max_cloud: float | None = Field(default=None, ge=0, le=100)
    properties: dict[str, Any] = Field(default_factory=dict)
    sign: bool | None = None


class Source(FetchKeys):
    """Where a product is, how it is cut, and what makes a layer of it."""

    like: str | None = None  # another source, whose keys are the defaults
    title: str = ""
    licence: str = "Not stated"
    citation: str = ""
    pixel: str = ""  # its resolution, in words
    route: Literal["files", "index", "stac", "overture", "hdx", "geoboundaries"] = "files"
    address: Address | None = None
    file_names: str | None = None  # the producer's, as a pattern, for copies on disk

    years: Period | None = None  # known to be published
    step: Literal["month", "year"] = "year"
    every: int = Field(default=1, ge=1)  # years between epochs
    ended: bool = False  # nothing is to come after `years`
    versions: dict[int, str] = Field(default_factory=dict)  # `{version}` by year

    tiles: Literal["copernicus", "worldcover", "ghsl", "black_marble"] | None = None
    tile_list: Address | None = None  # says which tiles exist
    column: str | None = None  # of an index or a `tile_list`
    lighter: tuple[str, str] | None = None  # a replacement that names a smaller form of a file
    windows: bool = False  # a cloud-optimised GeoTIFF, of which only the map's part is fetched
    decode: Literal["alphaearth", "black_marble"] | None = None
    token: Names = ()  # environment variables that may hold a bearer token

    layer: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _with_route(cls, given: Any) -> Any:
        is_stac = isinstance(given, dict) and given.get("catalog")
        return {"route": "stac"} | given if is_stac else given

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.like:  # it is checked again, with the other's keys
            return self
        if self.route == "stac":
            if not (self.catalog and self.collection and self.asset):
                raise ValueError("A STAC layer needs `catalog`, `collection` and `asset`.")
            return self
        if not self.address:
            raise ValueError("Give `address`, or `catalog`, `collection` and `asset`.")
        names = set(re.findall(r"\{(\w*)\}", self.address))
        known = {"ISO", "iso", "year", "month", "doy", "version", "tile", "level"}
        if unknown := sorted(names - known):
            raise ValueError(
                f"`address` cannot hold {{{unknown[0]}}}. It can hold {', '.join(sorted(known))}."
            )
        if "year" in names and not self.years:
            raise ValueError('An `address` with {year} needs `years`, such as "2015/2023".')
        if ("tile" in names) != (self.tiles is not None):
            raise ValueError("{tile} in `address` and the key `tiles` go together.")
        if self.route == "index" and not self.column:
            raise ValueError("An index needs `column`, the one that holds each file's address.")
        return self

    @property
    def cadence_days(self) -> float:
        cadence = "monthly" if self.cadence is None else self.cadence
        return CADENCE_DAYS[cadence] if isinstance(cadence, str) else cadence

    @property
    def is_by_country(self) -> bool:
        return self.route == "hdx" or "{iso}" in (self.address or "").lower()


class Sources(Section):
    country: Annotated[str, AfterValidator(country_code)] | None = None
    mirrors: dict[str, str] = Field(default_factory=dict)
    cache: ProjectPath | None = None
    cadence: Cadence | None = None  # in place of that of each source that can change
    custom: dict[str, Source] = Field(default_factory=dict)

    @field_validator("mirrors")
    @classmethod
    def _are_addresses(cls, mirrors: dict[str, str]) -> dict[str, str]:
        return {_address(start): _address(mirror) for start, mirror in mirrors.items()}


class Fetchable(LeadingFile):
    """A section that can name a `source` in place of a `path`."""

    source: str | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _has_one_origin(cls, given: Any, validate: Any) -> Any:
        if not (isinstance(given, dict) and given.get("source")):
            return validate(given)
        if "path" in given:
            raise ValueError("Give `path` or `source`, not both.")
        return validate(given | {"path": _UNFETCHED})

    @property
    def is_unfetched(self) -> bool:
        return self.path.name == _UNFETCHED.name

    def _listed(self) -> tuple[TableFile, ...]:
        return () if self.is_unfetched else super()._listed()


class Population(PopulationSource, Fetchable):
    year: int | None = Field(default=None, ge=1900, le=2200)  # of a `source`

    @model_validator(mode="after")
    def _source_is_a_raster(self) -> Self:
        if self.year and not self.source:
            raise ValueError("`year` chooses among the years of a `source`: give that too.")
        if self.source and self.kind != "raster":
            raise ValueError("A `source` of people is a raster, and takes no columns.")
        return self


def mirrored(address: str, mirrors: dict[str, str]) -> str:
    """The address with its longest start in `mirrors` replaced. A host's name must match whole."""
    for start in sorted(mirrors, key=len, reverse=True):
        rest = address.removeprefix(start)
        is_host = start.count("/") == 2 and not start.endswith("/")
        if rest != address and not (is_host and rest[:1] not in ("", "/", "?")):
            if start.endswith("/") or rest.startswith("/"):
                return f"{mirrors[start].rstrip('/')}/{rest.lstrip('/')}"
            return mirrors[start] + rest
    return address


@dataclass(frozen=True)
class Fetched:
    """A file in the cache, and where it came from."""

    path: str
    period: Period | None
    address: str
    licence: str
    made_from: tuple[tuple[str, str], ...] = ()  # the address and SHA-256 of each part


@dataclass(frozen=True)
class Credit:
    """What a report owes to a source."""

    used_for: str  # a layer's name, "boundaries" or "population"
    title: str
    citation: str
    licence: str
