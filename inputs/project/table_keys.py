"""The keys that all tables share: how to read and join files, and their places and covariates."""

import codecs
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from povertymap.inputs.ids import IdColumns
from povertymap.inputs.paths import ProjectPath
from povertymap.inputs.project.section import Names, Section, listed


def _crs_as_text(given: Any) -> Any:
    return f"EPSG:{given}" if isinstance(given, int) else given


# Anything PROJ reads, such as "EPSG:32736". A bare number is an EPSG code.
CrsName = Annotated[str, BeforeValidator(_crs_as_text)]
Codes = Annotated[tuple[float | str, ...], BeforeValidator(listed)]


class TableFormat(Section):
    """The keys of any table: how to read its file, and which rows and new columns to take."""

    sheet: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    header_row: int | None = Field(default=None, ge=1)
    missing: dict[str, Codes] | Codes = ()
    layer: str | None = None
    columns: Names = ()
    derive: dict[str, str] = Field(default_factory=dict)
    where: str | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, given: str | None) -> str | None:
        if given is None:
            return None
        try:
            "a".encode(given)
        except (LookupError, ValueError):
            raise ValueError(
                f'{given!r} is not an encoding. Try "utf-8", "cp1252" or "cp1251".'
            ) from None
        return codecs.lookup(given).name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        given = "\t" if given in ("tab", "\\t") else given
        if given is not None and (len(given) != 1 or not given.isascii() or given in '"\r\n\0'):
            raise ValueError('Give one character, such as ";", or "tab".')
        return given


class TableSource(TableFormat):
    path: ProjectPath


class TableFile(TableSource):
    join_on: IdColumns | None = None


def _entries(given: Any) -> Any:
    return [it if isinstance(it, dict | TableFile) else {"path": it} for it in listed(given)]


Files = Annotated[tuple[TableFile, ...], BeforeValidator(_entries)]


class TableFiles(TableFormat):
    """A section whose `path` can list files to join. Its `derive` and `where` follow the join."""

    holds_households: ClassVar[bool] = True
    files_key: ClassVar[str] = "path"

    join_on: IdColumns | None = None

    @model_validator(mode="after")
    def _files_can_be_joined(self) -> Self:
        if any(file.join_on is None for file in self.files[1:]) and not self._takes_tiles():
            raise ValueError("Several files need `join_on`: the column that they have in common.")
        return self

    def _takes_tiles(self) -> bool:
        return False

    def _listed(self) -> tuple[TableFile, ...]:
        return getattr(self, self.files_key)

    def with_files(self, files: tuple[TableFile, ...]) -> Self:
        return self.model_copy(update={self.files_key: files})

    @property
    def files(self) -> list[TableFile]:
        """The files, each with the section's settings wherever it has none of its own."""
        of_all = [it for it in TableFiles.model_fields if it not in ("derive", "where")]
        of_later = [it for it in of_all if it not in ("layer", "columns")]
        return [
            file.model_copy(
                update={
                    key: getattr(file, key) or getattr(self, key)
                    for key in (of_later if at else of_all)
                }
            )
            for at, file in enumerate(self._listed())
        ]


class LeadingFile(TableFiles):
    """`path` is the first file, which says what kind of thing the section is."""

    files_key: ClassVar[str] = "listed_files"

    path: ProjectPath
    listed_files: Files = Field(default=(), repr=False)  # what `path` held, if it was a list

    @model_validator(mode="before")
    @classmethod
    def _first_of_list(cls, given: Any) -> Any:
        path = given.get("path") if isinstance(given, dict) else None
        if not (path and isinstance(path, list | tuple | dict)):
            return given
        first = _entries(path)[0]
        first = first.path if isinstance(first, TableFile) else first.get("path")
        return given | {"path": first, "listed_files": path}

    def _listed(self) -> tuple[TableFile, ...]:
        return self.listed_files or (TableFile.model_construct(path=self.path),)


class PlaceColumns(Section):
    subarea: IdColumns | None = None
    area: IdColumns | None = None
    region: IdColumns | None = None


class CovariateColumns(PlaceColumns):
    """A table's covariates, of which some may be measured with error."""

    covariates: Names = ()
    categorical: Names = ()
    covariate_se: dict[str, str] = Field(default_factory=dict)
    covariate_variance: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _errors_are_of_covariates(self) -> Self:
        noisy = [*self.covariate_se, *self.covariate_variance]
        if strays := [name for name in noisy if name not in self.covariates]:
            raise ValueError(
                f"Add {', '.join(strays)} to `covariates`, since it is given an error."
            )
        if len(set(noisy)) < len(noisy):
            raise ValueError("Give a covariate `covariate_se` or `covariate_variance`, not both.")
        return self
