"""The project file: which files there are, what their columns mean, and what to estimate."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from pydantic import (
    Field,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.paths import readable_name
from povertymap.inputs.problems import Problems, suggestion
from povertymap.inputs.project.boundaries import Boundaries
from povertymap.inputs.project.layers import Layer
from povertymap.inputs.project.model import ModelSettings
from povertymap.inputs.project.operations import Checks, Compute, Schedule
from povertymap.inputs.project.population import CensusSource, PopulationSource
from povertymap.inputs.project.projection import ProjectionSettings
from povertymap.inputs.project.publication import ReportSettings
from povertymap.inputs.project.rounds import Round
from povertymap.inputs.project.section import Section
from povertymap.inputs.project.sources import Credit, Fetched, Population, Sources, mirrored
from povertymap.inputs.project.text import read_settings
from povertymap.inputs.project.validation import findings

FILE_NAME = "project.toml"

_FOLDER_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)(\.|$))\w([\w .-]{0,58}\w)?", re.I)
# Without one of these, the other sections would be judged against the wrong geography.
_FOUNDATIONS = ("sources", "boundaries", "population", "census")


class Project(Section):
    name: str = Field(min_length=1)
    sources: Sources = Field(default_factory=Sources)
    boundaries: Boundaries | None = None
    population: Population | None = None
    census: CensusSource | None = None
    layers: dict[str, Layer] = Field(default_factory=dict)
    rounds: dict[str, Round] = Field(default_factory=dict)
    model: ModelSettings = Field(default_factory=ModelSettings)
    projection: ProjectionSettings = Field(default_factory=ProjectionSettings)
    report: ReportSettings = Field(default_factory=ReportSettings)
    schedule: Schedule = Field(default_factory=Schedule)
    checks: Checks = Field(default_factory=Checks)
    compute: Compute = Field(default_factory=Compute)

    _path: Path = PrivateAttr(default=Path(FILE_NAME))
    _notes: tuple[Note, ...] = PrivateAttr(default=())
    _fetched: tuple[Fetched, ...] = PrivateAttr(default=())
    _credits: tuple[Credit, ...] = PrivateAttr(default=())

    @property
    def path(self) -> Path:
        return self._path

    @property
    def folder(self) -> Path:
        return self._path.parent

    @property
    def notes(self) -> tuple[Note, ...]:
        return self._notes

    @property
    def fetched(self) -> dict[str, Fetched]:
        """The files that sources gave, by their paths."""
        return {it.path: it for it in self._fetched}

    @property
    def credits(self) -> tuple[Credit, ...]:
        return self._credits

    @property
    def awaits_sources(self) -> bool:
        """Whether it names a source that has yet to be turned into files."""
        tables = (it.is_unfetched for it in (self.boundaries, self.population) if it)
        layers = (not it.files for it in self.layers.values() if it.source or not it.path)
        return any(tables) or any(layers)

    def resolved(
        self,
        sections: Mapping[str, Any],
        fetched: Sequence[Fetched],
        credits: Sequence[Credit],
        notes: Sequence[Note],
    ) -> Self:
        """The project with its sources' files in those sections."""
        copy = self.model_copy(update=sections)
        copy._fetched, copy._credits = (*self._fetched, *fetched), (*self._credits, *credits)
        copy._notes = (*self._notes, *notes)
        return copy

    @property
    def subarea_table(self) -> PopulationSource | CensusSource | None:
        """The table that lists the sub-areas, where the boundaries have only areas."""
        if self.boundaries is None or self.boundaries.subarea or self.boundaries.grid_km:
            return None
        tables = [self.population] if self.population and self.population.kind == "table" else []
        return next((it for it in (*tables, self.census) if it and it.subarea and it.area), None)

    def round(self, name: str) -> Round:
        if name not in self.rounds:
            have = f"It has {examples(self.rounds)}." if self.rounds else "Add [rounds.NAME]."
            nearest = suggestion(name, list(self.rounds))
            raise InputError(f"{self.path.name} has no round {name!r}. {have}{nearest}")
        return self.rounds[name]

    @field_validator("layers")
    @classmethod
    def _at_their_mirrors(cls, layers: dict[str, Layer], info: ValidationInfo) -> dict[str, Layer]:
        mirrors = info.data.get("sources", Sources()).mirrors

        def moved(layer: Layer) -> Layer:
            given = ((key, getattr(layer, key)) for key in ("nir_path", "weights", "access"))
            places: dict[str, Any] = {key: mirrored(it, mirrors) for key, it in given if it}
            if layer.path:
                places["path"] = tuple(mirrored(it, mirrors) for it in layer.path)
            return layer.model_copy(update=places)

        return {name: moved(it) for name, it in layers.items()}

    @field_validator("rounds")
    @classmethod
    def _names_suit_folders(cls, rounds: dict[str, Round]) -> dict[str, Round]:
        folded = [name.casefold() for name in rounds]
        if unfit := [
            name
            for name in rounds
            if not _FOLDER_NAME.fullmatch(name) or folded.count(name.casefold()) > 1
        ]:
            raise ValueError(
                f"A round's name becomes a folder's, so {examples(unfit)} will not do. Use up to "
                "60 letters, digits, hyphens and underscores, differing by more than letter case."
            )
        return rounds

    @model_validator(mode="after")
    def _has_the_map_it_needs(self) -> Self:
        needs = ["[layers]"] if self.layers else []
        if self.population and self.population.kind != "table":
            needs.append("a [population] with no `subarea` or `area` column")
        needs += [f"GPS in [rounds.{name}]" for name, it in self.rounds.items() if it.longitude]
        if needs and self.boundaries is None:
            raise ValueError(f"Add a [boundaries] section: it is needed for {', '.join(needs)}.")
        return self

    @model_validator(mode="after")
    def _holds_its_own_layers(self) -> Self:
        if unknown := [name for name in self.projection.hold or () if name not in self.layers]:
            nearest = suggestion(unknown[0], list(self.layers))
            raise ValueError(
                f"projection.hold names {examples(unknown)}, not in [layers].{nearest}"
            )
        return self


def load_project(path: Path, overrides: Sequence[str] = ()) -> Project:
    """Read a project file, or a folder that holds `project.toml`. Reports every mistake at once."""
    problems = Problems()
    project = load_valid_sections(path, overrides, problems)
    problems.stop_if_any()
    assert project is not None
    return project


def load_without_faulty_rounds(path: Path, overrides: Sequence[str], problems: Problems) -> Project:
    """Only mistakes in rounds stay in `problems`, since sources need no survey. Others raise."""
    project = load_valid_sections(path, overrides, problems)
    if project is None or any(", rounds." not in it for it in problems.messages):
        problems.stop_if_any()
    assert project is not None
    return project


def load_valid_sections(path: Path, overrides: Sequence[str], problems: Problems) -> Project | None:
    """The project without its faulty sections, whose mistakes go to `problems`."""
    path = Path(path).absolute()
    path = path / FILE_NAME if path.is_dir() else path
    notes: list[Note] = []
    settings = read_settings(path, overrides, notes)
    unnamed = {"name": readable_name(path.parent) or path.stem}
    is_sound = True
    while True:
        try:
            project = Project.model_validate(unnamed | settings, context={"folder": path.parent})
        except ValidationError as error:
            found = findings(error, settings)
            for keys, advice in found:
                where = f", {'.'.join(keys)}" if keys else ""
                problems.add(f"{path.name}{where}: {advice}")
            is_sound &= not any(key in _FOUNDATIONS for keys, _ in found for key in keys[:1])
            # Sections that remain could only be blamed for the absence of the others.
            if not is_sound or not _remove([keys for keys, _ in found], settings):
                return None
        else:
            project._path, project._notes = path, tuple(notes)
            return project


def _remove(faults: list[list[str]], settings: dict[str, Any]) -> bool:
    """Take out each faulty section, round or layer. False if there was none to take."""
    before = repr(settings)
    for keys in faults:
        if not keys:
            for unknown in set(settings) - set(Project.model_fields):
                del settings[unknown]
        elif keys[0] in ("rounds", "layers") and len(keys) > 1:
            settings.get(keys[0], {}).pop(keys[1], None)
        else:
            settings.pop(keys[0], None)
    return repr(settings) != before
