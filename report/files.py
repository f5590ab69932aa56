"""Write the files of a release."""

from pathlib import Path

from povertymap.report.plain_tables import write_tables
from povertymap.report.publication import Publication
from povertymap.report.table import subarea_table, with_caveat


def write_release_files(publication: Publication, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_tables(publication.table, folder, "estimates")
    if publication.settings.subareas:
        subareas = subarea_table(publication.result, publication.geography, publication.settings)
        if subareas is not None:
            write_tables(with_caveat(subareas, publication.stated_caveat), folder, "subareas")
