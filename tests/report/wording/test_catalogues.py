import re

import pytest

from povertymap.inputs.errors import InputError
from povertymap.inputs.project.publication import ReportSettings
from povertymap.report.exhibits.exhibit import Number
from povertymap.report.wording.catalogue import SHIPPED, forms, read_catalogue, wording_of
from povertymap.report.wording.messages import _, ngettext
from povertymap.report.wording.updating import untranslated, up_to_date
from tests.flows.harness import povertymap

LANGUAGES = ("fr", "es", "pt")
UPDATE = "Run `python -m povertymap.report.wording`, and translate what it lists."


def speaking(language, **settings):
    return wording_of(ReportSettings(language=language, **settings)).in_force()


def catalogue(folder, english, translated):
    path = folder / "own.po"
    path.write_text(f'msgid "{english}"\nmsgstr "{translated}"\n', encoding="utf-8")
    return path


@pytest.mark.parametrize("language", LANGUAGES)
def test_every_message_is_translated(language):
    catalog = up_to_date(language, SHIPPED / f"{language}.po")
    assert len(catalog) > 500
    assert untranslated(catalog) == [], UPDATE


@pytest.mark.parametrize("language", LANGUAGES)
def test_translations_keep_the_keys_that_they_tell_the_reader_to_set(language):
    def code(text):
        return sorted(re.findall(r"`[^`]+`|\b(?:checks|model|report)\.[a-z_]+", text))

    for message in filter(lambda it: it.id, read_catalogue(SHIPPED / f"{language}.po")):
        for text in filter(None, forms(message.string)):
            assert code(text) == code(forms(message.id)[0])
            assert not re.search("{an?_", text, re.IGNORECASE)


@pytest.mark.parametrize(
    ("translated", "fault"),
    [
        ("Moins", "leaves out {limit}"),
        ("Moins de {limit} {limite}", "uses {limite}"),
        ("Moins de {limit", "brace"),
    ],
)
def test_mismatched_placeholders_are_refused(tmp_path, translated, fault):
    with pytest.raises(InputError, match=f"own.po, line 1: .*{fault}"):
        read_catalogue(catalogue(tmp_path, "Under {limit}", translated))


@pytest.mark.parametrize(
    ("language", "number", "share"),
    [
        ("en", "12,345.6", "12.3%"),
        ("fr", "12\u202f345,6", "12,3\xa0%"),
        ("es", "12.345,6", "12,3\xa0%"),
        ("es-MX", "12,345.6", "12.3%"),
        ("pt", "12.345,6", "12,3%"),
        ("pt-MZ", "12\xa0345,6", "12,3%"),
    ],
)
def test_numbers_follow_the_language_and_the_country(language, number, share):
    with speaking(language):
        assert (str(Number(12345.6, 1)), str(Number.share(0.123))) == (number, share)


@pytest.mark.parametrize(
    ("language", "area", "expected"),
    [
        ("en", "municipality", "The most affected municipalities"),
        ("fr", "commune", "Les communes les plus touchées"),
        ("fr", "canton", "Les cantons les plus touchés"),
        ("es", "cantón", "Los cantones más afectados"),
        ("pt", "província", "As províncias mais afetadas"),
        (
            "es",
            {"name": "{n}", "plural": "{area}", "gender": "feminine"},
            "Las {area} más afectadas",
        ),
    ],
)
def test_sentences_agree_with_the_users_names(language, area, expected):
    with speaking(language, names={"area": area, "outcome": "x"}):
        assert _("The {poorest} {areas}") == expected


def test_a_count_chooses_its_form_and_a_vowel_elides():
    with speaking("fr", names={"outcome": "insécurité alimentaire"}):
        assert _("{Poverty} rate") == "Taux d’insécurité alimentaire"
        counts = [ngettext("{n} {region}", "{n} {regions}", n) for n in (0, 1, 2)]
    assert counts == ["0 région", "1 région", "2 régions"]


def test_a_user_corrects_a_shipped_language(tmp_path):
    with speaking("pt", catalogue=catalogue(tmp_path, "Survey", "Pesquisa")):
        assert (_("Survey"), _("Model")) == ("Pesquisa", "Modelo")


def test_a_user_adds_a_language(tmp_path):
    path = tmp_path / "sw.po"
    with pytest.raises(InputError, match="povertymap translate sw"):
        speaking("sw")
    assert povertymap("translate", "sw", path, server=None).exit_code == 0
    text = path.read_text("utf-8").replace('"Survey"\nmsgstr ""', '"Survey"\nmsgstr "Utafiti"')
    path.write_text(text, "utf-8")
    assert povertymap("translate", "sw", path, server=None).exit_code == 0
    with speaking("sw", catalogue=path):
        assert (_("Survey"), _("Model")) == ("Utafiti", "Model")
