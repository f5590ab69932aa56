"""Which files stand behind a round. The watch asks often, so nothing here imports a reader."""

from pathlib import Path

from povertymap.geodata.locations import files_behind
from povertymap.inputs.archives import stored_file
from povertymap.inputs.project import Project


def table_sources(project: Project, round_name: str) -> dict[str, list[str]]:
    """Every file of a round but its layers', by role."""
    shared = {key: getattr(project, key) for key in ("boundaries", "population", "census")}
    sources = {role: files_of(section.path) for role, section in shared.items() if section}
    survey = project.round(round_name).files
    return sources | {"survey": [file for it in survey for file in files_of(it.path)]}


def files_of(path: Path) -> list[str]:
    """The file or the archive that holds it, and its sidecars."""
    return files_behind(stored_file(path))
