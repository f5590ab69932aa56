"""`manifest.json`: what a release is, and what it was made from.

Every release ever written must stay readable. Add keys with defaults; never rename or remove one.
`FORMAT` goes up only when an older povertymap would misread a release.
"""

import json
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.project.sources import Credit

FORMAT = 1
FILE_NAME = "manifest.json"


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="ignore")


class InputFile(Record):
    path: str  # from the project file's folder
    role: str  # such as "boundaries" or "layer lights"
    sha256: str  # of the content, or for an address of the server's version of it

    # Of a file that a source gave.
    address: str | None = None
    licence: str | None = None
    made_from: tuple[tuple[str, str], ...] = ()  # the address and SHA-256 of each of its parts


class Fingerprints(Record):
    release: str  # of everything behind this release
    fit: str  # of everything behind the model, which a projection shares with its estimate
    settings: str  # of the choices that bear on the estimates, without the files


class ColumnScale(Record):
    """A covariate's mean and standard deviation over sub-areas."""

    mean: float
    sd: float


class LayerRecord(Record):
    settings: str  # a fingerprint of the layer's entry, without the files
    period: str | None  # of the imagery
    coverage: float
    columns: dict[str, ColumnScale]  # those that have units


class CheckRecord(Record):
    name: str
    passed: bool
    detail: str


class Manifest(Record):
    format: int = FORMAT
    project: str
    round: str
    release: str
    created: datetime
    kind: Literal["estimate", "projection"]
    caveat: str | None = None
    previous: str | None = None  # the release that this one was compared with
    published_anyway: bool = False  # a person overrode a failed check
    checks: tuple[CheckRecord, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()
    seed: int
    settings: dict[str, Any]  # by section of the project file; `model` with defaults filled in
    model: dict[str, Any] | None = None
    inputs: tuple[InputFile, ...] = ()
    credits: tuple[Credit, ...] = ()
    fitted_layers: dict[str, LayerRecord] = {}  # the imagery that the model was fitted on
    later_layers: dict[str, LayerRecord] = {}  # the newer imagery of a projection
    versions: dict[str, str] = {}
    fingerprints: Fingerprints
    files: dict[str, str] = {}  # the SHA-256 of each other file in the release

    @property
    def failed_checks(self) -> list[CheckRecord]:
        return [check for check in self.checks if not check.passed]

    def write(self, folder: Path) -> None:
        (folder / FILE_NAME).write_text(self.model_dump_json(indent=2) + "\n", encoding="utf-8")


def read_manifest(folder: Path) -> Manifest:
    """A release's manifest. One that is damaged or of a newer format is an `InputError`."""
    path = folder / FILE_NAME
    damaged = f"{path} is missing or damaged. Restore the release from a backup, or move it away."
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        is_newer = content["format"] > FORMAT
    except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
        raise InputError(damaged) from error
    if is_newer:
        raise InputError(
            f"{folder} is in release format {content['format']}, and this povertymap reads up to "
            f"format {FORMAT}. It was left untouched. Upgrade povertymap, or pass another --out."
        )
    try:
        return Manifest.model_validate(content)
    except ValidationError as error:
        raise InputError(damaged) from error
