"""Which files stand behind a round. The watch asks often, so nothing here imports a reader."""

from povertymap.geodata.files.locations import files_behind
from povertymap.inputs.project.file import Project
from povertymap.inputs.project.table_keys import TableFiles


def table_sources(project: Project, round_name: str) -> dict[str, list[str]]:
    """Every file of a round but its layers', by role."""
    sections = {key: getattr(project, key) for key in ("boundaries", "population", "census")}
    sections["survey"] = survey = project.round(round_name)
    sources = {role: section_files(it) for role, it in sections.items() if it}
    if project.report.catalogue:
        sources["catalogue"] = files_behind(project.report.catalogue)
    return sources | {role: files_behind(it.path) for role, it in survey.side_tables.items()}


def section_files(section: TableFiles) -> list[str]:
    """Every file that reading the section touches, such as a shapefile's companions."""
    return [name for file in section.files for name in files_behind(file.path)]
