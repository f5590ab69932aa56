"""The record of a release: data notes, checks, what changed, and where the numbers came from."""

from collections.abc import Mapping

import polars as pl

from povertymap.report.exhibits.exhibit import MISSING, Cell, Exhibit
from povertymap.report.exhibits.model_tables import setting_text
from povertymap.report.indicators import Indicator, line_name
from povertymap.report.publication import Publication
from povertymap.report.withholding import thin_places
from povertymap.report.wording.messages import _, ngettext
from povertymap.report.wording.relayed import label, relayed

LISTED = 10


def notes(publication: Publication) -> Exhibit:
    """The data notes, with what was withheld. Warnings are flagged."""
    found = publication.all_notes
    rows = [
        [
            _("Warning") if note.severity == "warning" else _("Note"),
            label(note.topic),
            relayed(note.message),
        ]
        for note in found
    ]
    least = publication.settings.min_households
    if thin := int(thin_places(publication.result, "area", publication.settings).sum()):
        message = ngettext(
            "The survey's own estimate is withheld for {n} {area} with fewer than {least} "
            "surveyed households.",
            "The survey's own estimate is withheld for {n} {areas} with fewer than {least} "
            "surveyed households.",
            thin,
            least=least,
        )
        rows.append([_("Note"), _("confidentiality"), message])
    if publication.settings.subareas and publication.subarea_table is None:
        message = _("{Subarea} estimates were requested, but this method and geography give none.")
        rows.append([_("Note"), _("{subareas}"), message])
    reading = (
        _("What was unmatched, filled, dropped or repaired on the way to these estimates.")
        if rows
        else _("Nothing was unmatched, filled, dropped or repaired.")
    )
    flagged = [at for at, note in enumerate(found) if note.severity == "warning"]
    header = (_("Kind"), _("Topic"), _("What happened"))
    return Exhibit("notes", _("Data notes"), reading, header, rows, flagged=flagged)


def checks(publication: Publication) -> Exhibit | None:
    """The outcome of each release check."""
    if not publication.checks:
        return None
    rows = [
        [_("Passed") if check.passed else _("Failed"), label(check.name), relayed(check.detail)]
        for check in publication.checks
    ]
    failed = [at for at, check in enumerate(publication.checks) if not check.passed]
    warnings = [
        ngettext(
            "{n} check failed. Find the cause before you use these figures.",
            "{n} checks failed. Find the cause before you use these figures.",
            len(failed),
        )
    ]
    reading = _("A release that fails a check is held back unless someone chooses to publish it.")
    header = (_("Outcome"), _("Check"), _("Detail"))
    title = _("Quality checks")
    return Exhibit("checks", title, reading, header, rows, warnings * bool(failed), flagged=failed)


def sources(publication: Publication) -> Exhibit | None:
    """The licence and citation of each named source that was used."""
    uses: dict[tuple[str, str, str], list[str]] = {}
    for it in publication.credits:
        uses.setdefault((it.title, it.citation, label(it.licence)), []).append(label(it.used_for))
    rows = [
        [title, ", ".join(names), licence, citation]
        for (title, citation, licence), names in uses.items()
    ]
    reading = _("The data of others that these estimates use. Credit them when you publish.")
    header = (_("Source"), _("Used for"), _("Licence"), _("Citation"))
    return Exhibit("sources", _("Sources"), reading, header, rows) if rows else None


def provenance(publication: Publication) -> Exhibit:
    """What identifies the release and its inputs."""
    rows = [[_("Project"), publication.name], [_("Round"), publication.round]]
    rows.append([_("Release"), publication.release])
    if publication.poverty_line:
        rows.append([line_name(), publication.stated_line])
    for item, value in publication.provenance.items():
        if isinstance(value, Mapping):
            rows += [[f"{label(item)}: {key}", setting_text(it)] for key, it in value.items()]
        else:
            rows.append([label(item), label(setting_text(value))])
    reading = _("Enough to trace these figures to their inputs and to compute them again.")
    return Exhibit("provenance", _("Provenance"), reading, (_("Item"), _("Value")), rows)


def changes(publication: Publication, indicator: Indicator) -> Exhibit:
    """Revisions since the same round's last release, which are not change between rounds."""
    title = _("Change since the last release")
    if publication.previous is None:
        return Exhibit("changes", title, _("This is the first release of this round."))
    before = publication.previous.filter(level="area", indicator=indicator.key)
    release = publication.previous_release or MISSING
    if before.is_empty():
        return Exhibit(
            "changes", title, _("This indicator was not in release {release}.", release=release)
        )
    now = publication.rows("area", indicator.key)
    joined = now.join(before, on="id", suffix="_before", maintain_order="left")
    both = joined.with_columns(change=pl.col("estimate") - pl.col("estimate_before"))
    both = both.drop_nulls("change")
    step = 10.0 ** -(indicator.decimals + 2 * indicator.percent)
    moved = both.filter(pl.col("change").abs() >= step / 2)

    sentences = [
        ngettext(
            "Against release {release}, {moved} of {n} {area} changed at the precision shown.",
            "Against release {release}, {moved} of {n} {areas} changed at the precision shown.",
            both.height,
            release=release,
            moved=moved.height,
        )
    ]
    if not moved.is_empty():
        sizes = moved["change"].abs().to_numpy()
        beyond = moved.filter(
            ~pl.col("estimate").is_between(pl.col("lower_before"), pl.col("upper_before"))
        )
        sentences.append(
            _(
                "They moved by {mean} on average, and {count} left their earlier 95% interval. "
                "The largest moves are below.",
                mean=indicator.difference(sizes.mean()),
                count=beyond.height,
            )
        )
        sentences.append(
            _("A projection moves with the imagery, and no survey has confirmed the change.")
            if publication.result.projected
            else _("A revision is a change in the data or the method, not a trend in {poverty}.")
        )
    added, removed = now.height - joined.height, before.height - joined.height
    if added or removed:
        sentences.append(
            _("{Areas} added: {added}. {Areas} removed: {removed}.", added=added, removed=removed)
        )
    largest = moved.sort(pl.col("change").abs(), descending=True, maintain_order=True).head(LISTED)
    rows: list[list[Cell]] = [
        [name, indicator.number(old), indicator.number(new), indicator.difference(new - old, True)]
        for name, old, new in largest.select("name", "estimate_before", "estimate").iter_rows()
    ]
    header = (_("{Area}"), _("Before"), _("Now"), _("Change"))
    return Exhibit("changes", title, " ".join(sentences), header, rows)
