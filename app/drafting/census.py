"""A household census in place of a population, found by the columns it shares with a survey."""

from povertymap.drafting import vocabulary as words
from povertymap.drafting.contents import Contents
from povertymap.drafting.levels import depth_of
from povertymap.drafting.survey import Survey
from povertymap.drafting.text import Block
from povertymap.drafting.vocabulary import says

_NAME = "census|recensement|censo|rgph"
_LEVELS = ("region", "area", "subarea")


def find_census(tables: list[Contents], survey: Survey) -> Contents | None:
    """From headers alone, since a census is long."""
    named = [it for it in tables if says(_NAME, it.name) and not it.geometry]
    fit = [it for it in named if "area" in shared_places(it, survey) and _covariates(it, survey)]
    return max(fit, key=lambda it: len(_covariates(it, survey)), default=None)


def shared_places(census: Contents, survey: Survey) -> dict[str, str]:
    """By level, the column of place ids that both the census and the survey have."""
    places: dict[str, str] = {}
    for column in _shared(census, survey):
        if (depth := depth_of(column)) is not None and not says(words.NOT_A_PLACE, column):
            places.setdefault(_LEVELS[depth], column)
    return places


def _shared(census: Contents, survey: Survey) -> list[str]:
    return [it for it in census.titles if it in survey.households.first.titles]


def _covariates(census: Contents, survey: Survey) -> list[str]:
    roles = words.HOUSEHOLD_ID, words.WEIGHT, words.CLUSTER, words.STRATUM, words.YEAR
    taken = {name for role in roles for _, name in census.ranked(role)}
    taken |= set(census.amounts)
    others = f"{words.PLACE}|{words.IDENTIFIER}"
    return [it for it in _shared(census, survey) if it not in taken and not says(others, it)]


def census_block(census: Contents, survey: Survey) -> Block:
    block = Block("census")
    block.add("path", census.path, "It is named like a census, and has columns of the survey's.")
    for key, value in (census.part | shared_places(census, survey)).items():
        block.add(key, value)
    evidence = (
        "Both files have these. Keep those that were asked alike, and list any whose numbers are "
        "codes under `categorical` too."
    )
    block.add("covariates", _covariates(census, survey), evidence, is_doubtful=True)
    return block
