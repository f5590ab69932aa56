"""The record of a release: data notes, checks, what changed, and where the numbers came from."""

from collections.abc import Mapping

import polars as pl

from povertymap.inputs.problems import count
from povertymap.report.exhibits.exhibit import Cell, Exhibit
from povertymap.report.exhibits.model_tables import setting_text
from povertymap.report.indicators import Indicator
from povertymap.report.publication import Publication
from povertymap.report.withholding import thin_places

LISTED = 10


def notes(publication: Publication) -> Exhibit:
    rows = [
        ["Warning" if note.severity == "warning" else "Note", note.topic, note.message]
        for note in publication.all_notes
    ]
    least = publication.settings.min_households
    if thin := int(thin_places(publication.result, "area", publication.settings).sum()):
        message = (
            f"The survey's own estimate is withheld for {count(thin, 'area')} with fewer than "
            f"{least} surveyed households."
        )
        rows.append(["Note", "confidentiality", message])
    if publication.settings.subareas and publication.subarea_table is None:
        message = "Sub-area estimates were requested, but this method and geography give none."
        rows.append(["Note", "sub-areas", message])
    reading = (
        "What was unmatched, filled, dropped or repaired on the way to these estimates."
        if rows
        else "Nothing was unmatched, filled, dropped or repaired."
    )
    return Exhibit("notes", "Data notes", reading, ("Kind", "Topic", "What happened"), rows)


def checks(publication: Publication) -> Exhibit | None:
    if not publication.checks:
        return None
    rows = [
        ["Passed" if check.passed else "Failed", check.name, check.detail]
        for check in publication.checks
    ]
    failed = sum(not check.passed for check in publication.checks)
    warnings = [f"{count(failed, 'check')} failed. Find the cause before you use these figures."]
    reading = "A release that fails a check is held back unless someone chooses to publish it."
    header = ("Outcome", "Check", "Detail")
    return Exhibit("checks", "Quality checks", reading, header, rows, warnings if failed else ())


def provenance(publication: Publication) -> Exhibit:
    rows = [["Project", publication.name], ["Round", publication.round]]
    rows.append(["Release", publication.release])
    if publication.poverty_line:
        rows.append(["Poverty line", publication.poverty_line])
    for label, value in publication.provenance.items():
        if isinstance(value, Mapping):
            rows += [[f"{label}: {key}", setting_text(item)] for key, item in value.items()]
        else:
            rows.append([label, setting_text(value)])
    reading = "Enough to trace these figures to their inputs and to compute them again."
    return Exhibit("provenance", "Provenance", reading, ("Item", "Value"), rows)


def changes(publication: Publication, indicator: Indicator) -> Exhibit:
    title = "Change since the last release"
    if publication.previous is None:
        return Exhibit("changes", title, "This is the first release of this round.")
    before = publication.previous.filter(level="area", indicator=indicator.key)
    name = publication.previous_release
    release = f"release {name}" if name else "the last release"
    if before.is_empty():
        return Exhibit("changes", title, f"This indicator was not in {release}.")
    now = publication.rows("area", indicator.key)
    joined = now.join(before, on="id", suffix="_before", maintain_order="left")
    both = joined.with_columns(change=pl.col("estimate") - pl.col("estimate_before"))
    both = both.drop_nulls("change")
    step = 10.0 ** -(indicator.decimals + 2 * indicator.percent)
    moved = both.filter(pl.col("change").abs() >= step / 2)

    sentences = [
        f"Against {release}, {moved.height:,} of {count(both.height, 'area')} changed at the "
        "precision shown."
    ]
    if not moved.is_empty():
        sizes = moved["change"].abs().to_numpy()
        beyond = moved.filter(
            ~pl.col("estimate").is_between(pl.col("lower_before"), pl.col("upper_before"))
        )
        sentences.append(
            f"They moved by {indicator.difference(sizes.mean())} on average, and {beyond.height:,} "
            "left their earlier 95% interval. The largest moves are below."
        )
        sentences.append(
            "A projection moves with the imagery, and no survey has confirmed the change."
            if publication.result.projected
            else "A revision is a change in the data or the method, not a trend in poverty."
        )
    added, removed = now.height - joined.height, before.height - joined.height
    if added or removed:
        sentences.append(f"Areas added: {added:,}. Areas removed: {removed:,}.")
    largest = moved.sort(pl.col("change").abs(), descending=True, maintain_order=True).head(LISTED)
    rows: list[list[Cell]] = [
        [name, indicator.number(old), indicator.number(new), indicator.difference(new - old, True)]
        for name, old, new in largest.select("name", "estimate_before", "estimate").iter_rows()
    ]
    return Exhibit("changes", title, " ".join(sentences), ("Area", "Before", "Now", "Change"), rows)
