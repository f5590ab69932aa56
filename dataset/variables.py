"""Columns of numbers or categories as a matrix, coded alike in survey and census."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from povertymap.estimators.data import UNKNOWN, Covariates, Floats, Ints
from povertymap.inputs import limits
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.ids import fold, id_key, sort_ids
from povertymap.inputs.matching import Values, match_values
from povertymap.inputs.problems import count
from povertymap.inputs.tables.columns import as_text
from povertymap.inputs.tables.distinct import distinct_rows
from povertymap.inputs.tables.numerals import TRUTH
from povertymap.inputs.tables.raw import limit_cells
from povertymap.inputs.tables.read import Column, Table

NO_ANSWER = "(missing)"
# Past this share of a file, categories that the other file lacks are a coding fault.
_MOST_UNSHARED = 0.1
_YES_OR_NO = {"1": "yes", "0": "no"}


@dataclass(frozen=True)
class Variable:
    """Numbers with NaN for gaps, or positions in `levels`, of which the first is the reference."""

    name: str
    values: NDArray[np.number]
    levels: tuple[str, ...] | None = None

    @property
    def columns(self) -> list[str]:
        return (
            [self.name] if self.levels is None else [f"{self.name}={it}" for it in self.levels[1:]]
        )

    def answers(self) -> dict[str, Floats]:
        """A 0/1 column for each category, with NaN where there is no answer."""
        given = {level: at for at, level in enumerate(self.levels or ()) if level != NO_ANSWER}
        is_answered = np.isin(self.values, list(given.values()))
        return {it: np.where(is_answered, self.values == at, np.nan) for it, at in given.items()}

    def take(self, rows: Ints) -> "Variable":
        return replace(self, values=self.values.take(rows))


def variable_columns(
    prefix: str, names: Sequence[str], categorical: Sequence[str], key: str
) -> dict[str, Column]:
    """The columns to read for `names`, each as `prefix` + name. `key` is blamed in errors."""
    return {
        f"{prefix}{name}": Column(name, "category" if name in categorical else "variable", key)
        for name in names
    }


def own_variable(table: Table, column: str, name: str) -> Variable:
    """A column as numbers or as categories, coded without regard to any other table."""
    if not table.is_categorical(column):
        return Variable(name, table.frame[column].to_numpy())
    coded = _Coded.of(table, column)
    keys = sort_ids(coded.keys)
    return coded.variable(name, coded.keys, keys, _level_names(keys, [(coded, coded.keys)]))


def shared_variable(
    survey: Table, census: Table, column: str, name: str, notes: list[Note]
) -> tuple[Variable, Variable]:
    """One covariate in both files, with one coding."""
    if not (survey.is_categorical(column) or census.is_categorical(column)):
        return own_variable(survey, column, name), own_variable(census, column, name)
    ours, theirs = _Coded.of(survey, column), _Coded.of(census, column)
    our_keys, their_keys = _shared_keys(ours, theirs, notes)
    shared = set(our_keys) & set(their_keys)
    names = _level_names(sort_ids(our_keys + their_keys), [(ours, our_keys), (theirs, their_keys)])
    survey_only, census_only = (sort_ids(set(keys) - shared) for keys in (our_keys, their_keys))
    found = " ".join(
        f"Only in {table.name}: {examples(names[key] for key in keys)}."
        for table, keys in ((survey, survey_only), (census, census_only))
        if keys
    )
    overlap = min(ours.share_in(our_keys, their_keys), theirs.share_in(their_keys, our_keys))
    if overlap < 1 - _MOST_UNSHARED:
        raise InputError(
            f"The covariate {name!r} has different categories in survey and census, for "
            f"{1 - overlap:.0%} of households. {found} Code them alike, or take it out of "
            "`covariates`."
        )
    commonest = max(sort_ids(shared), key=lambda key: theirs.share_in(their_keys, [key]))
    if found:
        rule = f" Census households in those count as {names[commonest]!r}." if census_only else ""
        notes.append(
            Note(
                "categories",
                f"The covariate {name!r} has categories in one file only. {found}{rule}",
            )
        )
    if len(set(their_keys)) < len(set(theirs.keys)):
        message = (
            f"The covariate {name!r} was matched by label, so codes with one label were merged."
        )
        notes.append(Note("categories", message, "info"))
    levels = sort_ids(shared) + survey_only
    their_keys = [key if key in shared else commonest for key in their_keys]
    return ours.variable(name, our_keys, levels, names), theirs.variable(
        name, their_keys, levels, names
    )


def _shared_keys(
    ours: "_Coded", theirs: "_Coded", notes: list[Note]
) -> tuple[list[str], list[str]]:
    """A key for each category of either file, equal where they are one category."""
    matching = match_values(ours.values(theirs), theirs.values(ours), "categories")
    notes += matching.notes
    fits = dict(enumerate(matching.fits))
    is_by_code = all(theirs.keys[to] == ours.keys[at] for at, fit in fits.items() for to in fit)
    their_keys = list(theirs.keys if is_by_code else theirs.label_keys)
    our_keys = list(ours.keys if is_by_code else ours.label_keys)
    taken = set(their_keys)
    for at, fit in fits.items():
        for to in fit:
            our_keys[at] = their_keys[to] = their_keys[fit[0]]
        if not len(fit) and our_keys[at] in taken:
            our_keys[at] += " (survey)"
    return our_keys, their_keys


def recoded(
    table: Table, column: str, name: str, coding: Covariates, notes: list[Note]
) -> Variable:
    """A covariate with the columns that `coding` has for it. Other categories are its reference."""
    columns = [
        it for it, source in zip(coding.names, coding.sources, strict=True) if source == name
    ]
    if columns == [name]:
        return Variable(name, table.frame[column].cast(pl.Float64, strict=False).to_numpy())
    levels = ["", *(it.removeprefix(f"{name}=") for it in columns)]
    coded = _Coded.of(table, column)
    labels = {
        key: f"{word} ({key})" if f"{word} ({key})" in levels else word
        for key, word in coded.labels.items()
    }
    keys, nothing = [category_key(it) for it in levels[1:]], np.zeros(0, np.int16)
    known = _Coded("the project's census", keys, levels[1:], np.zeros(0, np.intp), nothing)
    matching = match_values(
        replace(coded, labels=labels).values(known), known.values(coded), "categories"
    )
    notes += [note for note in matching.notes if note.severity == "warning"]
    position = np.array(matching.positions, np.int16) + 1
    if coded.keys[-1] == category_key(NO_ANSWER):
        position = np.append(position, levels.index(NO_ANSWER) if NO_ANSWER in levels else 0)
    # The reference has no column, so one category is expected to find no match.
    if len(others := np.sort(coded.counts[position == 0])[:-1]):
        message = (
            f"{coded.where} has categories that the project's census lacks, of which only one can "
            f"be its reference: {matching.unmatched()}. The census has {examples(levels[1:])}."
        )
        if others.sum() > _MOST_UNSHARED * coded.counts.sum():
            raise InputError(f"{message} Code them alike.")
        notes.append(Note("categories", f"{message} They count as the reference."))
    return Variable(name, position.astype(np.int16)[coded.rows], tuple(levels))


@dataclass(frozen=True)
class _Coded:
    """A column's distinct codes, what each is called, how many rows have it, and which rows."""

    where: str
    keys: list[str]
    words: list[str]
    counts: Ints
    rows: NDArray[np.int16]
    labels: Mapping[str, str] = field(default_factory=dict)  # by key

    @classmethod
    def of(cls, table: Table, column: str) -> "_Coded":
        values, labels = table.frame[column], table.labels.get(column, {})
        found, row = distinct_rows(values.to_frame())
        distinct = found.to_series().drop_nulls()
        if len(distinct) > limits.MOST_CATEGORIES:
            raise InputError(
                f"{table.where(column)} has {len(distinct):,} categories; the limit is "
                f"{limits.MOST_CATEGORIES}. Group them, or leave the column out."
            )
        codes = as_text(distinct).to_list() + [NO_ANSWER] * values.has_nulls()
        is_answer = found.to_series().is_not_null().to_numpy()
        rows = np.where(is_answer, np.cumsum(is_answer) - 1, len(distinct)).astype(np.int16)[row]
        return cls(
            table.where(column),
            [category_key(it) for it in codes],
            [labels.get(it, it) for it in codes],
            np.bincount(rows),
            rows,
            {category_key(it): labels[it] for it in codes if it in labels},
        )

    @property
    def label_keys(self) -> list[str]:
        return [category_key(word) for word in self.words]

    def values(self, other: "_Coded") -> Values:
        """The answers, to be matched with those of `other`. "No answer" is last, and left out."""
        # Yes and no mean 1 and 0, but not beside bare codes that run from 1.
        is_from_one = not other.labels and "2" in other.keys and "0" not in other.keys
        truth = {} if is_from_one else TRUTH
        if other.says_yes_or_no:
            truth = {word: _YES_OR_NO[number] for word, number in TRUTH.items()}
        labels = {key: truth.get(fold(word), word) for key, word in self.labels.items()}
        answers = [key for key in self.keys if key != category_key(NO_ANSWER)]
        if self.says_yes_or_no and other.labels:
            answers = [_YES_OR_NO.get(key, key) for key in answers]
        return replace(Values.of(self.where, answers, labels), has_parts=False)

    @property
    def says_yes_or_no(self) -> bool:
        return not self.labels and any(fold(word) in TRUTH for word in self.words)

    def share_in(self, own_keys: list[str], others: list[str]) -> float:
        return float(self.counts[np.isin(own_keys, others)].sum() / self.counts.sum())

    def variable(
        self, name: str, keys: list[str], levels: list[str], names: Mapping[str, str]
    ) -> Variable:
        position = np.array([levels.index(key) for key in keys], np.int16)
        return Variable(name, position[self.rows], tuple(names[key] for key in levels))


def category_key(text: str) -> str:
    """What the spellings of one category share, so that two files can be matched."""
    # The tilde sorts "no answer" last, so that it is never the reference.
    return f"~{text}" if text == NO_ANSWER else TRUTH.get(fold(text)) or id_key(text)


def _level_names(levels: list[str], sides: list[tuple[_Coded, list[str]]]) -> dict[str, str]:
    """A label if either file has one. Two codes with one label are told apart by their codes."""
    names = {}
    for level in levels:
        words = [
            word
            for coded, keys in sides
            for key, word in zip(keys, coded.words, strict=True)
            if key == level
        ]
        names[level] = min(words, key=lambda word: (category_key(word) == level, word))
    uses = Counter(names.values())
    return {key: name if uses[name] == 1 else f"{name} ({key})" for key, name in names.items()}


def as_covariates(
    file: str, variables: list[Variable], rows: Ints, area: Ints, notes: list[Note]
) -> Covariates:
    """The matrix for `rows`, with each gap filled by its area's mean. Empties `variables`."""
    names = tuple(column for variable in variables for column in variable.columns)
    sources = tuple(variable.name for variable in variables for _ in variable.columns)
    limit_covariates(file, len(rows), len(names))
    dtype = np.float32 if any(it.values.dtype == np.float32 for it in variables) else np.float64
    # Column by column, so that a census's memory is handed over and not held twice.
    matrix, at = np.empty((len(rows), len(names)), dtype, order="F"), 0
    while variables:
        variable = variables.pop(0).take(rows)
        if variable.levels is None:
            matrix[:, at] = _filled(file, variable, area, notes)
        for level in range(1, len(variable.levels or ())):
            matrix[:, at + level - 1] = variable.values == level
        at += len(variable.columns)
    return Covariates(names, sources, matrix)


def limit_covariates(file: str, rows: int, columns: int) -> None:
    """Raise if a matrix of covariates of this size would be too large."""
    if columns > limits.MOST_COVARIATES:
        raise InputError(
            f"{file} gives {columns:,} covariates, counting each category; the limit is "
            f"{limits.MOST_COVARIATES:,}. Choose fewer."
        )
    limit_cells(file, rows, columns)


def _filled(file: str, variable: Variable, area: Ints, notes: list[Note]) -> NDArray[np.number]:
    values, gaps = variable.values, np.isnan(variable.values)
    if not gaps.any():
        return values
    if gaps.all():
        raise InputError(
            f"{file} has no values for {variable.name!r}. Take it out of `covariates`."
        )
    group = area - UNKNOWN
    known = np.bincount(group, ~gaps)
    means = np.bincount(group, np.where(gaps, 0, values)) / np.maximum(known, 1)
    values[gaps] = np.where(known > 0, means, np.average(means, weights=known))[group[gaps]]
    message = f"{file} lacks {variable.name!r} for {count(gaps.sum(), 'household')}"
    notes.append(Note("covariates", f"{message}, which took the mean of their area."))
    return values
