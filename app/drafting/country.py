"""What `init --country` adds to a draft: named sources for all that the folder lacks."""

from typing import Any

from povertymap.drafting import vocabulary as words
from povertymap.drafting.survey import Survey, write_gps
from povertymap.drafting.text import Block

_GRID_KM = 5
_LAYERS: dict[str, tuple[dict[str, Any], str]] = {
    "lights": ({"source": "worldpop_viirs"}, "`povertymap sources` lists what can be named."),
    "built": ({"source": "ghsl_built"}, ""),
    "land_cover": ({"source": "esa_worldcover", "resolution": 40}, ""),
    "elevation": ({"source": "copernicus_dem", "resolution": 120}, ""),
    "slope": ({"source": "copernicus_dem", "resolution": 120, "kind": "slope"}, ""),
    "rain": ({"source": "chirps"}, ""),
}
_OFFERED = {
    "ndvi": ("modis_ndvi", "Vegetation, from 46 scenes a year for each tile."),
    "buildings": ("google_buildings", "Building outlines predict well, but can be gigabytes."),
    "rwi": ("rwi", "Its licence may forbid commercial use, and it was trained on DHS surveys."),
}
_DISTRICT = r"district|distrito|d[eé]partement|county|comuna|municip|adm(in)?_?2"


def sources_block(country: str) -> Block:
    block = Block("sources")
    block.add("country", country, "`povertymap fetch --dry-run` says how much will be downloaded.")
    block.add("cadence", "monthly", "How often a refresh asks for newer imagery.")
    return block


def boundaries_block(surveys: list[Survey] | None) -> Block:
    """`surveys` is None where people are counted by place, so that a grid would not fit them."""
    block = Block("boundaries")
    block.add("source", "geoboundaries", "An official map is better, if you have one.")
    evidence = "The administrative level to estimate. Are these the districts that you mean?"
    block.add("level", 2, evidence, is_doubtful=True)
    block.add(
        "region_level", 1, "The survey must be representative at this level.", is_doubtful=True
    )
    if surveys is not None and all(it.gps for it in surveys):
        block.add("grid_km", _GRID_KM, "Imagery meets the survey's GPS in cells of this width.")
    return block


def population_block() -> Block:
    block = Block("population")
    block.add("source", "worldpop", "Modelled counts, for the survey's year.")
    return block


def add_layers(block: Block) -> None:
    """A subject that the folder has its own file for is not fetched."""
    taken = {it.key for it in block.entries if not it.is_off}
    for name, (keys, evidence) in _LAYERS.items():
        if name not in taken:
            block.add(name, keys, evidence)
    for name, (source, reason) in _OFFERED.items():
        if name not in taken:
            block.offer(name, {"source": source}, reason)


def offer_gps_and_period(block: Block) -> None:
    """Add those keys to a round as comments, for the user to switch on."""
    block.offer("longitude", "longitude", "With GPS, these two can replace `area`.")
    block.offer("latitude", "latitude", "")
    block.offer("period", 2020, "The survey's year picks the imagery. Newer imagery then projects.")


def survey_places(survey: Survey) -> Block:
    """The map is not yet fetched, so nothing can be matched with it here."""
    block = Block("")
    if survey.gps:
        write_gps(block, survey)
        return block
    table = survey.households.first
    named = [it for it, label in table.titles.items() if words.says(_DISTRICT, f"{it} {label}")]
    if named:
        evidence = "Named like districts. Its values or labels must be geoBoundaries' names."
        block.add("area", named[0], evidence, is_doubtful=True)
    else:
        block.ask("area", "The column of districts' names, as geoBoundaries spells them.")
    return block
