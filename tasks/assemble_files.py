"""Which files stand behind a round. The watch asks often, so nothing here imports a reader."""

from pathlib import Path

from povertymap.geodata.locations import files_behind
from povertymap.inputs.archives import stored_file
from povertymap.inputs.project import Project


def input_files(project: Project, round_name: str) -> list[Path]:
    """The boundaries and tables of a round, with their sidecar files. Layers are not included."""
    sections = (project.boundaries, project.population, project.census)
    named = [it.path for it in (*sections, *project.round(round_name).files) if it is not None]
    files = (Path(file) for path in named for file in files_behind(str(stored_file(path))))
    return list(dict.fromkeys(files))
