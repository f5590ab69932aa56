"""Which map and which population go with the survey, and the levels at which they all meet."""

from dataclasses import dataclass, field
from typing import Any

from povertymap.drafting import vocabulary as words
from povertymap.drafting.contents import Contents
from povertymap.drafting.households import Found
from povertymap.drafting.levels import Level, Match, best_match, depth_of, levels_of
from povertymap.drafting.population import People
from povertymap.drafting.survey import Survey, write_gps
from povertymap.drafting.text import Block
from povertymap.drafting.vocabulary import says

_MOST_FILES = 25  # searched for a survey's places


@dataclass
class Plan:
    """One way to put the files together. `frame` is the map or, with none, the population."""

    frame: Contents
    people: People | None  # None for a raster or points, or if there is no population
    roles: dict[str, Level] = field(default_factory=dict)  # region, area and subarea
    counted: dict[Level, Match] = field(default_factory=dict)  # the population's columns
    surveyed: dict[Level, Match] = field(default_factory=dict)
    merit: tuple[Any, ...] = ()

    def id_of(self, level: Level) -> str:
        """The column of codes that the other files use, if they use any."""
        targets = [it[level].target for it in (self.surveyed, self.counted) if level in it]
        codes = [it for it in targets if it not in level.names]
        return codes[0] if codes else level.columns[0]

    def name_of(self, level: Level) -> str | None:
        targets = [it[level].target for it in (self.surveyed, self.counted) if level in it]
        names = [it for it in (*targets, *level.names) if it in level.names]
        return names[0] if names and names[0] != self.id_of(level) else None


def place_columns(survey: Survey) -> list[Found]:
    """The survey's columns that could name places: of its first file, then of those that join."""
    households, found = survey.households, []
    cover = [it for it in households.tables[1:] if not it.geometry or it in households.joins]
    cover = [it for it in cover if it.ranked(words.HOUSEHOLD_ID) or it.ranked(words.CLUSTER)]
    for table in [households.first, *cover[:_MOST_FILES]]:
        for column, label in table.titles.items():
            text = f"{column} {label}"
            is_named = says(words.PLACE, text) or words.REGION.score(column, label)
            if table is households.first or (is_named and not says(words.NOT_A_PLACE, text)):
                reached = households.reach(table, column)
                found += [it for it in reached if table.could_be_id(column)]
    return found


def best_plan(
    maps: list[Contents], tables: list[People], has_pixels: bool, survey: Survey | None
) -> Plan | None:
    """The map and population table whose places best match the survey's, if any do."""
    columns = place_columns(survey) if survey else []
    has_gps = bool(survey and survey.gps)
    plans = [
        _plan(frame, people, columns, has_gps, has_pixels)
        for frame in maps
        for people in (*tables, None)
        if people is None or not people.table.geometry or people.table is frame
    ]
    plans += [_plan(it.table, it, columns, False, False) for it in tables if not it.table.geometry]
    return max((it for it in plans if it.roles), key=lambda it: it.merit, default=None)


def _plan(
    frame: Contents, people: People | None, columns: list[Found], has_gps: bool, has_pixels: bool
) -> Plan:
    plan, levels = Plan(frame, people), levels_of(frame)
    plan.surveyed = _matches(columns, levels)
    if people:
        own = [it for it in people.table.columns if it != people.column]
        found = _matches([Found(people.table, it) for it in own], levels)
        plan.counted = {level: it for level, it in found.items() if it.known > it.places / 2}
    usable = list(levels)
    if people:
        usable = _down_to(usable, plan.counted)
    if not has_gps and plan.surveyed:
        usable = _down_to(usable, plan.surveyed)
    if not usable:
        return plan
    plan.roles = _roles(usable)
    area, finest = plan.roles["area"], usable[-1]
    is_placed = has_gps or area in plan.surveyed or finest in plan.surveyed
    depth = depth_of(frame.name) if area.depth is None and area is levels[-1] else area.depth
    plan.merit = (
        is_placed,
        depth != 0,
        bool(people or has_pixels),
        bool(frame.geometry),
        bool(people and finest is levels[-1] and finest.count >= people.table.rows / 2),
        people is None,
        depth == 1,
        len(plan.roles),
        finest is levels[-1],
        finest.count,
        people.score if people else 0,
        not says("simplified", frame.path),
    )
    return plan


def _matches(columns: list[Found], levels: list[Level]) -> dict[Level, Match]:
    """A column names one level only, though a region and a district may share a name."""
    found: dict[Level, Match] = {}
    pending = {level: match for level in levels if (match := best_match(columns, level))}
    for level, match in sorted(pending.items(), key=lambda it: -it[1].quality):
        if all(match.found is not it.found for it in found.values()):
            found[level] = match
    return found


def _down_to(levels: list[Level], matched: dict[Level, Match]) -> list[Level]:
    return levels[: max((at + 1 for at, it in enumerate(levels) if it in matched), default=0)]


def _roles(levels: list[Level]) -> dict[str, Level]:
    """Districts are the areas. Of more than three levels, some go unused."""
    if len(levels) < 3:
        return dict(zip(("region", "area")[-len(levels) :], levels, strict=True))
    at = next((at for at, it in enumerate(levels) if at and it.depth == 1), len(levels) - 2)
    finer = {"subarea": levels[-1]} if levels[at + 1 :] else {}
    return {"region": levels[at - 1], "area": levels[at], **finer}


def write_levels(block: Block, plan: Plan) -> None:
    """The ids and names of the frame's own levels."""
    for role, level in reversed(plan.roles.items()):
        evidence = f"{level.count:,} places in {plan.frame.rows:,} rows."
        block.add(role, plan.id_of(level), evidence)
        if role != "subarea" and (name := plan.name_of(level)):
            block.add(f"{role}_name", name)


def write_counted(block: Block, plan: Plan) -> None:
    """A population table's ids, against the map."""
    for role, level in reversed(plan.roles.items()):
        if match := plan.counted.get(level):
            is_doubtful = match.known < match.places or match.could_be_chance
            block.add(role, match.found.column, match.evidence, is_doubtful=is_doubtful)
    if regions := _counted_regions(plan):
        evidence = f"The map has no regions, and this has {regions.count:,}."
        block.add("region", regions.columns[0], evidence)
        if names := [it for it in regions.names if it != regions.columns[0]]:
            block.add("region_name", names[0])


def _counted_regions(plan: Plan) -> Level | None:
    if "region" in plan.roles or plan.people is None or plan.people.table is plan.frame:
        return None
    above = [it for it in levels_of(plan.people.table) if it.count <= plan.roles["area"].count / 2]
    return above[-1] if above else None


def survey_places(survey: Survey, plan: Plan | None) -> Block:
    """Where a round's households live."""
    block, households = Block(""), survey.households
    if plan is None:
        block.ask("area", "The column that says which district each household is in.")
        return block
    columns = place_columns(survey)
    roles = plan.roles | ({"region": it} if (it := _counted_regions(plan)) else {})
    matches, has_gps = _matches(columns, list(roles.values())), survey.gps and plan.frame.geometry
    matched = {role: matches[level] for role, level in roles.items() if level in matches}
    if has_gps:
        matched = {role: it for role, it in matched.items() if not it.could_be_chance}
    for role in ("subarea", "area", "region"):
        if match := matched.get(role):
            is_doubtful = match.known < match.values or match.could_be_chance
            block.add(role, households.use(match.found), match.evidence, is_doubtful=is_doubtful)
    if has_gps and "subarea" not in matched:
        write_gps(block, survey)
        if any(it.known < it.values for it in matched.values()):
            block.add("unknown_places", "keep", "GPS places the households whose ids do not match.")
    elif not {"subarea", "area"} & set(matched):
        block.ask("area", f"No column has the places of {plan.frame.name}. Which one should?")
    if "region" not in roles:
        most = roles["area"].count
        if found := households.find(words.REGION, lambda it: 1 < it.distinct < most):
            evidence = f"{found.evidence}: {found.distinct:,} regions. No other file has any."
            block.add("region", households.use(found), evidence)
    return block
