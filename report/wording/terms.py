"""The words that a user may replace, which any message can use as placeholders."""

from dataclasses import dataclass

from povertymap.report.wording.language import Language


@dataclass(frozen=True)
class Noun:
    text: str

    def __format__(self, forms: str) -> str:
        return self.text


def usual_terms(language: Language) -> dict[str, Noun]:
    words = {
        "area": "area",
        "areas": "areas",
        "an_area": "an area",
        "region": "region",
        "regions": "regions",
        "a_region": "a region",
        "subarea": "sub-area",
        "subareas": "sub-areas",
        "poverty": "poverty",
        "welfare": "welfare",
        "people": "people",
        "poor": "poor people",
        "poorest": "poorest",
    }
    capitals = {key.capitalize(): text.capitalize() for key, text in words.items()}
    return {key: Noun(text) for key, text in (words | capitals).items()}
