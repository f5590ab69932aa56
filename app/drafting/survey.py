"""Which files are surveys, and the columns of their design, welfare and GPS."""

import re
from dataclasses import dataclass, field

import numpy as np

from povertymap.drafting import vocabulary as words
from povertymap.drafting.contents import Contents
from povertymap.drafting.households import Found, Households
from povertymap.drafting.joins import determines, ids
from povertymap.drafting.text import Block, sql_name, sql_value
from povertymap.drafting.vocabulary import plain, says, year_in
from povertymap.drafting.welfare import Size, best_welfare, unnamed_amounts, write_welfare

_AGGREGATE_FILE = r"cons|agg|welfare|poverty|survey|expend|^[a-z]{2}hr\d"
_MOST_READ = 15
_FEWEST_ROWS = 20


@dataclass
class Survey:
    """A round, but for the keys that depend on the map."""

    households: Households
    year: int | None
    why: str
    roles: Block = field(default_factory=lambda: Block(""))
    gps: list[Found] = field(default_factory=list)  # longitude and latitude
    where: tuple[str, str] | None = None  # with its evidence

    def block(self, name: str, places: Block) -> Block:
        block = Block(f"rounds.{name}")
        self.households.write_files(block, self.why)
        if self.where:
            block.add("where", *self.where)
        if derived := self.households.derived:
            evidence = " ".join(reason for _, reason in derived.values() if reason)
            block.add("derive", {key: it for key, (it, _) in derived.items()}, evidence)
        villages = [it.value for it in places.entries if it.key == "subarea"]
        for entry in (*self.roles.entries, *places.entries):
            if entry.key == "cluster" and entry.is_off and villages:
                evidence = "None is named so. The sub-areas are taken as the clusters."
                block.add("cluster", villages[0], evidence, is_doubtful=True)
            else:
                block.entries.append(entry)
        return block


def find_surveys(tables: list[Contents]) -> list[Survey]:
    """The likeliest survey, then those of other years that have the same column of welfare."""
    tables = [it for it in tables if it.geometry in ("", "point")]
    named = sorted(filter(_promise, tables), key=_promise, reverse=True)[:_MOST_READ]
    welfare = {it: found for it in named if it.rows >= _FEWEST_ROWS and (found := best_welfare(it))}

    def merit(table: Contents) -> float:
        is_by_household = not table.ranked(words.HOUSEHOLD_ID) or _household_key(table)
        return welfare[table][0] + _design_signs(table) + 8 * bool(is_by_household)

    firsts: dict[int | None, Contents] = {}
    for table in (ranked := sorted(welfare, key=merit, reverse=True)):
        is_alike = plain(welfare[table][1]) == plain(welfare[ranked[0]][1])
        is_dated = _year(table) and None not in firsts
        if not firsts or (is_alike and is_dated and merit(table) > merit(ranked[0]) - 4):
            firsts.setdefault(_year(table), table)
    if not firsts:
        designed = sorted(filter(_design_signs, tables), key=_design_signs, reverse=True)
        usable = [it for it in designed[:_MOST_READ] if unnamed_amounts(it)]
        firsts = {_year(it): it for it in usable[:1]}
    surveys = []
    for year, first in firsts.items():
        others = [it for it in tables if _goes_with(it, first, firsts, welfare)]
        surveys.append(_survey(Households(first, others), year, welfare.get(first, (0, ""))[1]))
    return surveys


def _design_signs(table: Contents) -> int:
    roles = words.WEIGHT, words.SIZE, words.CLUSTER, words.HOUSEHOLD_ID
    return sum(bool(table.ranked(it)) for it in roles) + 2 * says(_AGGREGATE_FILE, table.name)


def _promise(table: Contents) -> float:
    """From its header alone. A table of places may have incomes too, but no design."""
    signs = _design_signs(table)
    return max(table.amounts.values()) + signs if signs and table.amounts else 0


def _goes_with(
    table: Contents, first: Contents, firsts: dict[int | None, Contents], welfare: dict
) -> bool:
    """Ids start from 1 in every round, so another round's files would join without a fault."""
    if table in firsts.values():
        return False
    if len(firsts) == 1:
        return True
    if table in welfare and plain(welfare[table][1]) == plain(welfare[first][1]):
        return False
    year = _year(table)
    return year is None or firsts[min(firsts, key=lambda it: abs((it or 0) - year))] is first


def _year(table: Contents) -> int | None:
    for _, column in table.ranked(words.YEAR):
        years = table.numbers(column)
        if years is not None and (year := year_in(f"{years.min():.0f}")):  # type: ignore[str-bytes-safe]
            return year
    return next(filter(None, map(year_in, reversed(table.path.split("/")))), None)


def _household_key(table: Contents) -> tuple[str, ...]:
    """An id that tells nearly all rows apart, alone or within its cluster."""
    own, clusters = (
        [name for _, name in table.ranked(role) if name in table.columns]
        for role in (words.HOUSEHOLD_ID, words.CLUSTER)
    )
    keys = [*((it,) for it in own), *((cluster, it) for cluster in clusters[:2] for it in own)]
    return next((key for key in keys if ids(table, key).n_unique() > 0.9 * table.rows), ())


def _survey(households: Households, year: int | None, welfare: str) -> Survey:
    first = households.first
    why = "the likeliest column of welfare" if welfare else "the columns of a survey's design"
    survey = Survey(households, year, why)
    design = Block("")
    size = _write_size(design, households)
    _write_weight(design, households, size)
    if welfare:
        write_welfare(survey.roles, households, welfare, size)
    else:
        columns = ", ".join(unnamed_amounts(first)[:8])
        survey.roles.ask("welfare", f"Consumption or income per person. It could be: {columns}.")
        survey.roles.ask("poverty_line", "A number, a column, or { percentile = 20 }.")
    for key, role in ("cluster", words.CLUSTER), ("stratum", words.STRATUM):
        if found := households.find(role, lambda it: 1 < it.distinct <= first.rows / 2):
            design.add(key, households.use(found), f"{found.evidence}: {found.distinct:,} values.")
        else:
            design.offer(key, key, f"No {key} was found.", is_doubtful=key == "cluster")
    _write_id(design, first, welfare)
    survey.roles.entries += design.entries
    survey.gps, survey.where = _find_gps(households), _completed(first)
    return survey


def _write_size(block: Block, households: Households) -> Size | None:
    def suits(found: Found) -> bool:
        sizes = found.numbers[found.numbers > 0]
        return len(sizes) > 0.7 * len(found.text) and not (sizes % 1).any() and sizes.mean() < 20

    if found := households.find(words.SIZE, suits):
        mean = np.nanmean(found.numbers)
        block.add("household_size", households.use(found), f"{found.evidence}: mean {mean:.1f}.")
        return Size(found.column, found.numbers)
    if counted := households.count_members():
        name, sizes, evidence, is_doubtful = counted
        block.add("household_size", name, evidence, is_doubtful=is_doubtful)
        return Size(name, sizes)
    reason = "No household size was found, so rates will count households and not people."
    block.offer("household_size", "size", reason, is_doubtful=True)
    return None


def _write_weight(block: Block, households: Households, size: Size | None) -> None:
    def suits(found: Found) -> bool:
        return bool(np.mean(found.numbers > 0) > 0.5)

    if found := households.find(words.WEIGHT, suits):
        name, evidence = households.use(found), f"{found.evidence}."
        if plain(name) == "hv005" and np.nanmedian(found.numbers) > 1000:
            reason = f"The DHS stores {name} with six decimals and no point."
            name = households.derive("household_weight", f"{name} / 1000000", reason)
        rivals = [it for _, it in found.table.ranked(words.WEIGHT) if it != found.column]
        if is_doubtful := bool(rivals) and plain(found.column) != "hv005":
            evidence += f" Other candidates: {', '.join(rivals[:4])}."
        block.add("weight", name, evidence, is_doubtful=is_doubtful)
    elif size and (found := households.find(words.PERSON_WEIGHT, suits)):
        expression = f"{sql_name(households.use(found))} / {sql_name(size.column)}"
        evidence = f"{found.evidence}: a weight of people, so it is divided by household size."
        name = households.derive("household_weight", expression, "")
        block.add("weight", name, evidence, is_doubtful=True)
    else:
        block.ask("weight", "None was found. Delete this line if all households weigh the same.")


def _write_id(block: Block, first: Contents, welfare: str) -> None:
    if key := _household_key(first):
        distinct = ids(first, key).n_unique()
        block.add("household_id", key, f"It has {distinct:,} values in {first.rows:,} rows.")
        return
    for _, column in first.ranked(words.HOUSEHOLD_ID):
        if welfare and column in first.columns and determines(first, (column,), [welfare]):
            evidence = f"The rows are people, in {first.distinct(column):,} households."
            block.add("household_id", column, evidence)
            return


def _completed(first: Contents) -> tuple[str, str] | None:
    """The DHS's result of the interview, in a file that kept those that never took place."""
    for column in (it for it in first.columns if plain(it) == "hv015" and first.distinct(it) > 1):
        for code in first.text(column).drop_nulls().unique().sort():
            if re.fullmatch("1|completed?", plain(code)):
                return f"{column} = {sql_value(code)}", "Only completed interviews count."
    return None


def _find_gps(households: Households) -> list[Found]:
    for table in households.tables:
        x, y = table.ranked(words.LONGITUDE), table.ranked(words.LATITUDE)
        if not (x and y and (found := households.reach(table, x[0][1], y[0][1]))):
            continue
        key = " ".join(found[0].join.own) if found[0].join else ""
        if says("|".join(words.LEVELS[:2]), key) and not says(words.IDENTIFIER, key):
            continue  # the middles of districts
        if all(np.mean(np.abs(it.numbers) <= 180) > 0.5 for it in found):
            return found
    return []


def write_gps(block: Block, survey: Survey) -> None:
    """Add the coordinates to `block`, with `buffer_km` if their names say they were displaced."""
    households, (x, y) = survey.households, survey.gps
    block.add("longitude", households.use(x), f"{x.evidence}.")
    block.add("latitude", households.use(y))
    if not says("longnum|mod|offset|displac|anonym", f"{x.column} {x.label}"):
        return
    moved = "The DHS and the LSMS move urban points by up to 2 km, and rural ones by up to 5."
    for found in households.candidates(words.URBAN):
        if code := _urban_code(found):
            test = f"{sql_name(households.use(found))} = {sql_value(code)}"
            name = households.derive("displaced_km", f"case when {test} then 2 else 5 end", "")
            block.add("buffer_km", name, f"{moved} Urban is {test}.")
            return
    block.add("buffer_km", 5, f"{moved} No column says which are urban.")


def _urban_code(found: Found) -> str | None:
    labels = dict(zip(found.text, found.labelled, strict=True))
    urban = [code for code, label in labels.items() if code and says("^(u$|urba)", label)]
    if len(urban) == 1:
        return urban[0]
    codes, name = set(labels) - {None}, plain(found.column)
    is_flag = name in ("urban", "urb") and codes == {"0", "1"}
    return "1" if is_flag or (name in ("hv025", "hh6") and codes == {"1", "2"}) else None
