"""`povertymap translate`: start or update a catalogue for a language of the user's own."""

from pathlib import Path

import click


@click.command("translate")
@click.argument("language")
@click.argument("path", metavar="FILE", type=click.Path(dir_okay=False, path_type=Path))
def command(language: str, path: Path) -> None:
    """Write the report's text to FILE, a gettext catalogue (.po) to translate into LANGUAGE.

    LANGUAGE is a code such as sw or es-MX. Translations that FILE already has are kept.
    """
    from povertymap.inputs.errors import InputError
    from povertymap.report.wording.updating import untranslated, up_to_date, write_catalogue

    if path.suffix != ".po":
        raise InputError(f"A catalogue's name ends in .po, so {path} was not written.")
    catalog = up_to_date(language, path)
    write_catalogue(catalog, path)
    left = len(untranslated(catalog))
    click.echo(f"Wrote {path}: {left:,} of {len(catalog):,} messages to translate.", err=True)
