"""The files that could say where people live: tables by place, rasters and points."""

from dataclasses import dataclass, field
from pathlib import Path

from povertymap.drafting import vocabulary as words
from povertymap.drafting.contents import Contents
from povertymap.drafting.levels import levels_of
from povertymap.drafting.patterns import Group
from povertymap.drafting.text import Block, sql_name
from povertymap.drafting.vocabulary import says, word, year_in
from povertymap.geodata.population import DENSITY_NAME
from povertymap.geodata.vectors.points import coordinate_columns

_PEOPLE_RASTER = r"pop|poblacion|_general_|hrsl|landscan|gpw|people|" + word("ppp|pd")
_NOT_EVERYONE = (
    r"_[fmt]_\d\d?_|birth|pregnan|child|youth|elderly|under.?(5|five)|built|light|viirs|dist|slope|"
    + word("men|women|ntl")
)


@dataclass(frozen=True)
class People:
    """A column of counts in a table by place, or at points."""

    table: Contents
    column: str
    score: float
    rivals: list[str] = field(default_factory=list)

    def write(self, block: Block) -> None:
        table, column = self.table, self.column
        block.add("path", table.path)
        for key, part in table.part.items():
            block.add(key, part)
        others = f" Other candidates: {', '.join(self.rivals[:4])}." if self.rivals else ""
        evidence = f"{column} is named like a count of people.{others}"
        if says(r"thousand|millier|'000|\(000", f"{column} {table.titles[column]}"):
            block.add("derive", {"people_in_units": f"{sql_name(column)} * 1000"})
            column, evidence = "people_in_units", f"{evidence} It is in thousands."
        block.add("people", column, evidence, is_doubtful=bool(self.rivals))
        for _, name in table.ranked(words.HOUSEHOLDS):
            if column == self.column != name and table.numbers(name) is not None:
                block.add("households", name)
                break


def is_people_raster(group: Group) -> bool:
    """By the name of its file or folder. One of a single age or sex does not count."""
    name = Path(group.path).name
    is_named = says(_PEOPLE_RASTER, name) or says(_PEOPLE_RASTER, Path(group.path).parent.name)
    return is_named and not says(_NOT_EVERYONE, name)


def best_raster(groups: list[Group], year: int | None) -> Group | None:
    """Counts before densities, then the year nearest to the survey's."""
    found = []
    for group in filter(is_people_raster, groups):
        if not group.is_dated:
            found.append(group)
            continue
        for dated in sorted({str(year_in(Path(it).name)) for it in group.files}):
            files = tuple(it for it in group.files if dated in Path(it).name)
            path = group.path.replace("{year}", dated) if files[1:] else "".join(files)
            found += [Group(path, files)] if files else []

    def rank(group: Group) -> tuple[bool, bool, int, bool]:
        name = Path(group.path).name
        gap = abs((group.year or year or 0) - (year or 9999))
        return _is_density(group), not says(_PEOPLE_RASTER, name), gap, not says("unadj", name)

    return min(found, key=rank, default=None)


def _is_density(group: Group) -> bool:
    return DENSITY_NAME.search(Path(group.path).name) is not None


def write_raster(block: Block, group: Group) -> None:
    """Add the keys of a population raster to `block`."""
    block.add("path", group.path, f"It is named like a raster of population. {group.evidence}")
    if _is_density(group):
        evidence = "Its name says people per km². Write false if it holds people per pixel."
        block.add("density", True, evidence, is_doubtful=True)


def people_in(table: Contents, year: int | None) -> People | None:
    """A count of people, in a table that has no households in it."""
    if table.ranked(words.WEIGHT) or any(it > 10 for it, _ in table.ranked(words.HOUSEHOLD_ID)):
        return None
    is_named = says(words.POPULATION_FILE, table.name)
    counts = [
        (score, name)
        for score, name in table.ranked(words.PEOPLE)
        if (is_named or says("pop|people|habitant|poblacion|t_tl", f"{name} {table.titles[name]}"))
        and (values := table.numbers(name)) is not None
        and not (values < 0).any()
    ]
    if not counts:
        return None

    def rank(count: tuple[float, str]) -> tuple[bool, int, float]:
        dated = year_in(count[1])
        return count[0] < 10, abs(dated - (year or 9999)) if dated else 0, -count[0]

    (score, column), *rivals = sorted(counts, key=rank)
    return People(table, column, score + 5 * is_named, [name for _, name in rivals])


def is_at_points(people: People) -> bool:
    """Towns, and districts with their centres, are not where everyone lives."""
    table = people.table
    is_placed = table.geometry == "point" or coordinate_columns(list(table.titles)) is not None
    is_named = says(words.POPULATION_FILE, table.name) and not says("place|town|cit", table.name)
    is_by_district = any(it.depth == 1 and it.count > table.rows / 2 for it in levels_of(table))
    return is_placed and is_named and not is_by_district


def write_points(block: Block, people: People) -> None:
    """Add the keys of a table of people at points to `block`."""
    people.write(block)
    if not people.table.geometry and (names := coordinate_columns(list(people.table.titles))):
        block.add("longitude", names[0], f"{people.table.rows:,} points.")
        block.add("latitude", names[1])
