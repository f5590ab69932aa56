"""A household census: its covariates beside the survey's, and the households the two share."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from povertymap.dataset.counts import or_ones, read_counted
from povertymap.dataset.population.people import frame_columns
from povertymap.dataset.survey.design import clusters, numbered
from povertymap.dataset.variables import (
    Variable,
    as_covariates,
    shared_variable,
    variable_columns,
)
from povertymap.estimators.data import UNKNOWN, Census, Covariates, Geography, Ints
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.ids import SEPARATOR, id_key, match_ids
from povertymap.inputs.matching import Values, match_values
from povertymap.inputs.problems import Problems, count
from povertymap.inputs.project.population import CensusColumns
from povertymap.inputs.project.rounds import SurveyColumns
from povertymap.inputs.tables.columns import named_columns
from povertymap.inputs.tables.read import Column, Source, Table

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_ROWS_AT_ONCE = 16_384  # whose hashes stay in the processor's cache


def read_census(
    source: Source,
    roles: CensusColumns,
    survey: SurveyColumns,
    lines: dict[str, Column],
    problems: Problems,
) -> Table:
    """Covariates come back as "x:NAME". The survey's keys fill in size and categories."""
    columns = frame_columns(roles, lines)
    categorical = (*roles.categorical, *survey.categorical)
    columns |= variable_columns("x:", roles.covariates, categorical, "covariates")
    if size := roles.household_size or survey.household_size:
        columns["size"] = Column(size, "number", "household_size", bool(roles.household_size))
    columns |= named_columns(roles, "number", "weight")
    columns |= named_columns(roles, "text", "cluster", "household_id")
    return read_counted(source, columns, problems, compact=True)


def join_census(
    table: Table,
    subarea: Ints,
    names: Sequence[str],
    survey: Table,
    survey_places: tuple[Ints, Ints],
    geography: Geography,
    notes: list[Note],
) -> tuple[Census, Covariates, Ints | None]:
    """The census, the survey's values of its covariates, and each surveyed household's row in it.

    Rows whose `subarea` is UNKNOWN are left out. The covariates are moved out of `table`.
    """
    ours, theirs, problems = [], [], Problems()
    for name in dict.fromkeys(names):
        with problems.gather():
            in_survey, in_census = shared_variable(survey, table, f"x:{name}", name, notes)
            ours.append(in_survey)
            theirs.append(in_census)
        table.frame.drop_in_place(f"x:{name}")
    problems.stop_if_any()
    link = None
    if "household_id" in table:
        link = _link(table, subarea, survey, survey_places, geography, notes)
    design = [Variable("cluster", numbered(table, "cluster"))] if "cluster" in table else []
    rows = canonical_rows(table, subarea, theirs + design, link)
    if link is not None:
        position = np.full(len(table) + 1, UNKNOWN)
        position[rows] = np.arange(len(rows))
        link = position[link]
    subarea, cluster = subarea[rows], None
    area = geography.subarea_area[subarea]
    if design:
        places = {"region": geography.area_region[area], "area": area, "subarea": subarea}
        cluster = clusters(table, design[0].values[rows].astype(np.intp), places, notes)
    census = Census(
        subarea,
        or_ones(table, "size")[rows],
        as_covariates(table.name, theirs, rows, area, notes),
        or_ones(table, "weight")[rows] if "weight" in table else None,
        cluster,
    )
    sampled = as_covariates(survey.name, ours, np.arange(len(survey)), survey_places[1], notes)
    return census, sampled, link


def canonical_rows(
    table: Table, subarea: Ints, variables: list[Variable], link: Ints | None
) -> Ints:
    """The placed rows by sub-area, then by a hash of their values: one sort, whatever the width.

    Values are hashed in single precision, so a file's last digits do not change the order.
    """
    digest = np.zeros(len(table), np.uint64)
    counts = [table.frame[it].to_numpy() for it in ("size", "weight", "welfare") if it in table]
    columns = [*counts, *(variable.values for variable in variables)]
    for start in range(0, len(table), _ROWS_AT_ONCE):
        part = digest[start : start + _ROWS_AT_ONCE]
        for values in columns:
            # Adding zero turns -0.0 into 0.0, and `fmin` turns NaN into infinity.
            single = values[start : start + _ROWS_AT_ONCE].astype(np.float32) + np.float32(0)
            part ^= np.fmin(single, np.inf, out=single).view(np.uint32)
            part *= _MIXER
            part ^= part >> np.uint64(29)
    if link is not None:
        linked = np.flatnonzero(link != UNKNOWN)
        digest[link[linked]] += (linked + 1).astype(np.uint64)
    return _sorted_by(subarea - UNKNOWN, digest)[(subarea == UNKNOWN).sum() :]


def _sorted_by(place: Ints, digest: np.ndarray) -> Ints:
    """As `np.lexsort((digest, place))`, in a fraction of its time.

    One number holds the place, the digest's first bits and the row, and sorting numbers is quick.
    Only the rows that those bits do not tell apart need the whole digest.
    """
    place_bits, row_bits = int(place.max(initial=1)).bit_length(), len(place).bit_length()
    key = digest >> (place_bits + row_bits) << row_bits
    key |= place.astype(np.uint64) << (64 - place_bits)
    key |= np.arange(len(key), dtype=np.uint64)
    key.sort()
    order = (key & (2**row_bits - 1)).view(np.int64)
    key >>= row_bits
    is_repeat = np.append(key[1:] == key[:-1], False)
    tied = np.flatnonzero(is_repeat | np.roll(is_repeat, 1))
    order[tied] = order[tied][np.lexsort((digest[order[tied]], key[tied]))]
    return order


def _link(
    table: Table,
    subarea: Ints,
    survey: Table,
    survey_places: tuple[Ints, Ints],
    geography: Geography,
    notes: list[Note],
) -> Ints:
    """Ids are compared within a sub-area or area, so they need not be unique beyond it."""
    ids = _as_in_census(survey, table, notes)
    spellings = pl.concat(
        [ids, pl.Series([id_key(it) for it in ids.drop_nulls()], dtype=pl.String)]
    )
    is_near = _skeleton(table.frame["household_id"]).is_in(_skeleton(spellings).implode())
    near = np.flatnonzero(is_near.fill_null(False).to_numpy() & (subarea != UNKNOWN))
    link = np.full(len(survey), UNKNOWN)
    own_subarea, own_area = survey_places
    for own, theirs in (
        (own_subarea, subarea[near]),
        (
            np.where(own_subarea == UNKNOWN, own_area, UNKNOWN),
            geography.subarea_area[subarea[near]],
        ),
    ):
        known = [
            f"{at}{SEPARATOR}{it}"
            for at, it in zip(theirs, table.frame["household_id"][near], strict=True)
        ]
        wanted = {
            row: f"{at}{SEPARATOR}{it}"
            for row, (at, it) in enumerate(zip(own, ids, strict=True))
            if at != UNKNOWN and it
        }
        matches = match_ids(wanted.values(), known)
        for row, key in wanted.items():
            link[row] = near[matches[key]] if key in matches else UNKNOWN
    is_linked = link != UNKNOWN
    if not is_linked.any():
        raise InputError(
            f"{survey.where('household_id')} has no id that occurs once in the same place in "
            f"{table.name}. Check `household_id` in both, or take it out of the census's keys."
        )
    if (is_shared := pl.Series(link).is_duplicated() & pl.Series(is_linked)).any():
        raise InputError(
            f"{survey.where('household_id')} has duplicate ids in {count(is_shared.sum(), 'row')}, "
            "so they cannot be linked to the census. Add the columns that tell them apart."
        )
    if unlinked := (~is_linked).sum():
        message = (
            f"{count(unlinked, 'surveyed household')} could not be found in {table.name} by id in "
            "their own place. They inform the model, but stand for no census household."
        )
        notes.append(Note("census", message))
    return link


def _as_in_census(survey: Table, census: Table, notes: list[Note]) -> pl.Series:
    """The survey's household ids, in the census's codes where either file labels them."""
    key = "household_id"
    if key not in survey.labels and key not in census.labels:
        return survey.frame[key]
    ours, theirs = (
        Values.of(it.where(key), it.frame[key].drop_nulls().unique(), it.labels.get(key), True)
        for it in (survey, census)
    )
    matching = match_values(ours, theirs, "census")
    notes += matching.notes
    codes = {code: theirs.codes[at] for code, at in matching.by_code.items()}
    return survey.frame[key].replace_strict(codes, default=None, return_dtype=pl.String)


def _skeleton(ids: pl.Series) -> pl.Series:
    """Coarser than `id_key` but vectorised, to pick the few census ids that are worth matching."""
    return ids.str.to_lowercase().str.replace_all("[^1-9a-z]", "")
