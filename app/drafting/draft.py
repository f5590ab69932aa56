"""From a folder to the text of its project file."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from povertymap.drafting import country as named
from povertymap.drafting import population
from povertymap.drafting.census import census_block, find_census, shared_places
from povertymap.drafting.contents import Contents
from povertymap.drafting.folder import Folder, read_folder
from povertymap.drafting.layers import raster_groups, raster_guess, table_guesses, write_layers
from povertymap.drafting.patterns import Group
from povertymap.drafting.places import Plan, best_plan, survey_places, write_counted, write_levels
from povertymap.drafting.population import People
from povertymap.drafting.survey import Survey, find_surveys
from povertymap.drafting.text import Block, Entry, comment, printable, toml_value
from povertymap.drafting.vocabulary import says
from povertymap.geodata.boundaries.subareas import load_subareas
from povertymap.geodata.subareas import SubAreas
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.boundaries import Boundaries
from povertymap.inputs.project.section import UNFILLED

_HEADING = (
    "Drafted by `povertymap init` from the files in this folder. Each guess has its evidence above "
    f"it: read them. Replace every {UNFILLED}, then run `povertymap check`. Every key is described "
    "in docs/project-file.md."
)
_NOT_A_MAP = "building|footprint|water|lake|river|landuse|natural|protected|park"
_CELL_SIZES_KM = (2, 5, 10, 20, 50)
_MOST_CELLS = 30_000
_MOST_LISTED = 40


@dataclass(frozen=True)
class Draft:
    name: str
    blocks: list[Block]
    unused: dict[str, str]  # files, some with a reason

    def text(self) -> str:
        lines = [*comment(_HEADING), "", f"name = {toml_value(self.name)}"]
        for block in self.blocks:
            lines += ["", *block.lines()]
        if self.unused:
            listed = [f"{path}{': ' * bool(why)}{why}" for path, why in self.unused.items()]
            more = [f"and {len(listed) - _MOST_LISTED:,} more"] * (len(listed) > _MOST_LISTED)
            lines += ["", "# Not used:"]
            lines += [f"#   {printable(it)}" for it in (*listed[:_MOST_LISTED], *more)]
        return "\n".join([*lines, ""])

    def remarks(self) -> list[str]:
        """What the user must settle, for the terminal."""
        entries = [(f"{block.title}.{it.key}", it) for block in self.blocks for it in block.entries]
        doubts = [f"Check {key}: {it.evidence}" for key, it in entries if it.is_doubtful]
        blanks = [f"Fill in {key}: {it.evidence}" for key, it in entries if it.value == UNFILLED]
        unread = [f"Not read: {path}. {why}" for path, why in self.unused.items() if why]
        return [printable(it) for it in (*unread[:5], *doubts, *blanks)]


def draft_project(root: Path, country: str | None = None) -> Draft | None:
    """With a `country`, sources give what the folder lacks. Without, None if it holds no data."""
    root = root.resolve()
    folder = read_folder(root)
    if not (folder.tables or folder.rasters or folder.unread or country):
        return None
    surveys = find_surveys(folder.tables)
    first = surveys[0] if surveys else None
    rest = [it for it in folder.tables if all(it is not s.households.first for s in surveys)]
    rasters = raster_groups(root, folder.rasters)
    plan, people = _places_and_people(rest, rasters, first)
    census = find_census(rest, first) if first and people is None else None

    needs_map = country is not None and not (plan and plan.frame.geometry)
    needs_people = country is not None and not (people or census)
    is_spread = (people is not None or needs_people) and not (plan and plan.people)
    boundaries, subareas = _boundaries(root, plan, is_spread and all(it.gps for it in surveys))
    blocks = [boundaries, _population(plan, people)]
    if census and first:
        blocks = [*[boundaries] * (plan is not None), census_block(census, first)]
    rounds = [_round(it, plan, census, needs_map) for it in surveys] or [_unknown_round(country)]
    if needs_map:
        own = [it for it in blocks if it is not boundaries]
        blocks = [named.boundaries_block(surveys if is_spread else None), *own]
    if needs_people:
        blocks[1] = named.population_block()

    used = _files_of(people) | {it.path for it in (census, plan and plan.frame) if it}
    used |= {it.path for s in surveys for it in (s.households.first, *s.households.joins)}
    guesses = [raster_guess(it) for it in rasters if used.isdisjoint(it.files)]
    if plan:
        guesses += table_guesses(root, [it for it in rest if it.path not in used], plan)
    used |= {path for it in guesses for path in it.files}
    layers = write_layers(root, guesses, subareas, untried=needs_map)
    if country:
        named.add_layers(layers)
        blocks.insert(0, named.sources_block(country))
    blocks += [layers, *rounds]
    name = printable(root.name).strip() or "My country"
    return Draft(name, [it for it in blocks if it.entries], _unused(folder, rasters, used))


def _places_and_people(
    tables: list[Contents], rasters: list[Group], survey: Survey | None
) -> tuple[Plan | None, People | Group | None]:
    """A table of counts that fits the map is preferred to a raster, and a raster to points."""
    year = survey.year if survey else None
    maps = [it for it in tables if it.geometry == "polygon" and not says(_NOT_A_MAP, it.name)]
    counts = [people for it in tables if (people := population.people_in(it, year))]
    points = sorted(filter(population.is_at_points, counts), key=lambda it: -it.score)
    spread = population.best_raster(rasters, year) or next(iter(points), None)
    plan = best_plan(maps, [it for it in counts if it not in points], spread is not None, survey)
    return plan, plan.people if plan and plan.people else spread


def _files_of(source: People | Group | None) -> set[str]:
    if isinstance(source, People):
        return {source.table.path}
    return set(source.files if source else ())


def _boundaries(root: Path, plan: Plan | None, is_gridded: bool) -> tuple[Block, SubAreas | None]:
    block = Block("boundaries")
    if plan is None:
        block.ask("path", "No map was found: a shapefile, GeoPackage or GeoJSON of districts.")
        block.ask("area", "Its column of district ids.")
    if plan is None or not plan.frame.geometry:
        return block, None
    block.add("path", plan.frame.path, "The polygons that fit the survey and the population best.")
    for key, part in plan.frame.part.items():
        block.add(key, part)
    write_levels(block, plan)
    try:
        keys = {it.key: it.value for it in block.entries}
        subareas = load_subareas(Boundaries.model_validate(keys, context={"folder": root}))
    except InputError:  # `check` will say what is wrong with it
        return block, None
    if is_gridded and "subarea" not in plan.roles:
        km2 = subareas.table["km2"].sum()
        size = next((it for it in _CELL_SIZES_KM if km2 / it**2 <= _MOST_CELLS), 100)
        evidence = f"The map has no villages, so its {km2:,.0f} km² are cut into cells."
        block.add("grid_km", size, evidence)
    return block, subareas


def _population(plan: Plan | None, spread: People | Group | None) -> Block:
    block = Block("population")
    if plan and plan.people:
        plan.people.write(block)
        (write_counted if plan.frame.geometry else write_levels)(block, plan)
    elif isinstance(spread, Group):
        population.write_raster(block, spread)
    elif spread:
        population.write_points(block, spread)
    else:
        block.ask(
            "path",
            "No population was found that fits the places. Give a raster of counts, such as "
            "WorldPop's, or a table with `area` and `people`. A [census] can replace this section.",
        )
    return block


def _round(survey: Survey, plan: Plan | None, census: Contents | None, needs_map: bool) -> Block:
    if census and not plan:
        shared = shared_places(census, survey).items()
        places = Block(
            "", [Entry(key, it, "The census has this column too.") for key, it in shared]
        )
    elif needs_map and not plan:
        places = named.survey_places(survey)
    else:
        places = survey_places(survey, plan)
    block = survey.block(str(survey.year or "survey"), places)
    if survey.year:
        block.add("period", survey.year, "The survey's year, which picks dated imagery.")
    return block


def _unknown_round(country: str | None) -> Block:
    block = Block("rounds.survey")
    block.ask("path", "No survey was found: a file with a row for each household.")
    block.ask("welfare", "Its column of consumption or income per person.")
    block.ask("poverty_line", "A number, a column, or { percentile = 20 }.")
    block.ask("area", "Its column of districts. Add `weight`, `household_size` and `cluster` too.")
    if country:
        named.offer_gps_and_period(block)
    return block


def _unused(folder: Folder, rasters: Iterable[Group], used: set[str]) -> dict[str, str]:
    paths = [*(it.path for it in folder.tables), *(path for it in rasters for path in it.files)]
    return folder.unread | {it: "" for it in sorted(paths) if it not in used}
