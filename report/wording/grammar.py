"""Guess the plural and the gender of a user's noun. The project file can state both instead."""

import re

# By language, the first ending that matches and what it becomes.
PLURALS = {
    "en": (("([^aeiou])y", r"\1ies"), ("(s|x|ch|sh)", r"\1es"), ("", "s")),
    "fr": (("([sxz])", r"\1"), ("al", "aux"), ("(au|eu)", r"\1x"), ("", "s")),
    "es": (("ón", "ones"), ("z", "ces"), ("([lrndj])", r"\1es"), ("s", "s"), ("", "s")),
    "pt": (("ão", "ões"), ("l", "is"), ("m", "ns"), ("([rz])", r"\1es"), ("s", "s"), ("", "s")),
}
FEMININE = {
    "fr": r"(?!(cercle|territoire|groupe|score|indice|bien-être|adulte|élève|comté"
    r"|\w+(age|isme))s?$)"
    r".*(e|té|ion|a|faim|valeur)s?",
    "es": r".*(a|ión|iones|dad|dades|ez|hambre|mujeres|red)s?",
    "pt": r".*(a|ção|são|gião|ções|dade|gem|ez|fome|mulheres)s?",
}
PREPOSITION = re.compile(r" (?=(?:of|de|du|des|del|do|da|dos|das|en|em|à) |d['’])")


def guess_plural(name: str, language: str) -> str:
    """In English the last word before any preposition changes, and in the others all of them."""
    head, *rest = PREPOSITION.split(name, maxsplit=1)
    words = head.split(" ")
    first = len(words) - 1 if language == "en" else 0
    words[first:] = [_plural(word, language) for word in words[first:]]
    return " ".join([*words, *rest])


def guess_feminine(name: str, language: str) -> bool:
    """From the ending of the name's first word."""
    return language in FEMININE and bool(re.fullmatch(FEMININE[language], name.lower().split()[0]))


def english_article(name: str) -> str:
    """The name with "a" or "an" before it."""
    return f"an {name}" if re.match(r"(?!uni|eu)[aeiou]", name, re.IGNORECASE) else f"a {name}"


def _plural(word: str, language: str) -> str:
    for ending, plural in PLURALS.get(language, ()):
        changed, found = re.subn(f"{ending}$", plural, word, count=1)
        if found:
            return changed
    return word
