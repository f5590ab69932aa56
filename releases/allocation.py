"""What an allocation needs of a published release: its estimates and its joint draws."""

import polars as pl

from povertymap.inputs.errors import InputError, Note, examples
from povertymap.releases.store import Release
from povertymap.report.indicators import split_line
from povertymap.report.tables.targeting import why_not_ranked

DRAWS = "draws.parquet"


def draws_of(release: Release, estimates: pl.DataFrame) -> tuple[pl.DataFrame, list[Note]]:
    """Where the release has none, its estimates stand in as the only draw, with a warning."""
    manifest = release.manifest
    if DRAWS in manifest.files:
        return pl.read_parquet(release.verified(DRAWS).read_bytes()), []
    reason = f"povertymap {manifest.versions.get('povertymap', '0.1.0')} did not store them"
    if any(note.topic == "targeting" for note in manifest.notes):
        reason = why_not_ranked(manifest.settings["model"])
    message = (
        f"Release {release.name} has no joint draws: {reason}. So the estimates are taken as true, "
        "which overstates the reach and the gain, and gives no intervals. To get them, run the "
        "project again, with this version and a method that draws replicates."
    )
    known = estimates.drop_nulls("estimate")
    draws = known.select("level", "id", "indicator", draws=pl.concat_list("estimate"))
    return draws, [Note("allocate", message)]


def headcount_of(draws: pl.DataFrame, wanted: str | None) -> str:
    """The indicator that says who is poor: the one named, or else the first headcount."""
    keys = draws["indicator"].unique(maintain_order=True)
    headcounts = [key for key in keys if (split_line(key) or ("",))[0] == "headcount"]
    if not headcounts:
        raise InputError('An allocation counts the poor. Add "headcount" to model.indicators.')
    if wanted is not None and wanted not in headcounts:
        raise InputError(
            f"--indicator {wanted} is no headcount of this release, which has "
            f"{examples(headcounts)}. To share money by the poverty gap, use --rule gap."
        )
    return wanted or headcounts[0]
