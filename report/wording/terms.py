"""The words that a user may replace, which any message can use as placeholders."""

import unicodedata
from dataclasses import dataclass, replace

from povertymap.inputs.project.names import NounSetting, ReportNames
from povertymap.report.wording.grammar import english_article, guess_feminine, guess_plural
from povertymap.report.wording.language import N_, Language

USUAL = {
    # Translators: the singular, the plural, and the gender as m or f.
    "area": N_("area|areas|m"),
    "region": N_("region|regions|m"),
    "subarea": N_("sub-area|sub-areas|m"),
    "outcome": N_("poverty|poverty|m"),
    "welfare": N_("welfare|welfare|m"),
    "people": N_("person|people|m"),
    "households": N_("household|households|m"),
}


@dataclass(frozen=True)
class Noun:
    text: str
    feminine: bool = False

    def __format__(self, forms: str) -> str:
        """`{area}` is the noun. `{area:le |la |l’}` is whichever form agrees with it.

        The forms are the masculine, the feminine and, optionally, the one before a vowel or an h.
        """
        if not forms:
            return self.text
        choices = forms.split("|")
        elides = unicodedata.normalize("NFD", self.text)[:1].lower() in "aeiouh"
        return choices[2] if elides and len(choices) > 2 else choices[:2][-self.feminine]


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def terms_of(
    language: Language, names: ReportNames | None = None, counts_people: bool = True
) -> dict[str, Noun]:
    """Every term by its placeholder, both as it stands in a sentence and with a capital."""
    names, terms = names or ReportNames(), {}
    for level in ("area", "region", "subarea"):
        terms[level], terms[f"{level}s"] = _forms(language, level, getattr(names, level))
    for key, level in (("an_area", "area"), ("a_region", "region")):
        terms[key] = replace(terms[level], text=english_article(terms[level].text))
    terms["poverty"] = _forms(language, "outcome", names.outcome)[0]
    terms["welfare"] = _forms(language, "welfare", names.welfare)[0]
    usual_people = _forms(language, "people" if counts_people else "households", None)[1]
    people = terms["people"] = (
        _forms(language, "", names.people)[0] if names.people else usual_people
    )

    def agreeing(message: str, noun: Noun) -> Noun:
        return replace(noun, text=language.gettext(message).format_map(terms))

    if names.affected:
        terms["poor"] = _forms(language, "", names.affected)[0]
    elif counts_people or names.people:
        poor = N_("{people} affected") if names.outcome else N_("poor {people}")
        terms["poor"] = agreeing(poor, people)
    else:  # a census then counts households, while a population table may count people
        poor = N_("affected") if names.outcome else N_("poor")
        terms["poor"] = Noun(language.gettext(poor))
    # Translators: of several areas, as in "the poorest areas".
    poorest = N_("most affected") if names.outcome else N_("poorest")
    terms["poorest"] = agreeing(poorest, terms["area"])
    return terms | {
        capitalised(k): replace(it, text=capitalised(it.text)) for k, it in terms.items()
    }


def _forms(language: Language, key: str, given: NounSetting | None) -> tuple[Noun, Noun]:
    if given is None:
        singular, plural, gender = language.gettext(USUAL[key]).split("|")
        return Noun(singular, gender == "f"), Noun(plural, gender == "f")
    spoken = language.code.partition("-")[0]
    feminine = given.gender == "feminine" if given.gender else guess_feminine(given.name, spoken)
    plural = given.plural or guess_plural(given.name, spoken)
    return Noun(given.name, feminine), Noun(plural, feminine)
