"""`python -m povertymap.report.wording`: update our catalogues, and list what they lack."""

from povertymap.report.wording.catalogue import SHIPPED
from povertymap.report.wording.updating import untranslated, up_to_date, write_catalogue

if __name__ == "__main__":
    lacking: dict[str, list[str]] = {}
    for path in sorted(SHIPPED.glob("*.po")):
        catalog = up_to_date(path.stem, path)
        write_catalogue(catalog, path, keep_obsolete=False)
        for message in untranslated(catalog):
            lacking.setdefault(message, []).append(path.stem)
    for message, languages in lacking.items():
        print(f"{','.join(languages)}: {message}")
    raise SystemExit(bool(lacking))
