"""A welfare index from asset columns: their first principal component (Masaki et al., II.A)."""

from collections.abc import Iterator

import numpy as np

from povertymap.dataset.variables import (
    Variable,
    category_key,
    limit_covariates,
    own_variable,
)
from povertymap.estimators.data import Floats
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.ids import fold
from povertymap.inputs.problems import count, suggestion
from povertymap.inputs.project.rounds import SurveyColumns
from povertymap.inputs.tables.read import Table

_BLOCK = 100_000


def asset_index(
    table: Table, roles: SurveyColumns, people: Floats, notes: list[Note]
) -> tuple[Floats, dict[str, float]]:
    """Each household's score, and the loading of each standardised item.

    The loadings are the leading unit eigenvector of the correlation matrix weighted by `people`.
    """
    variables = [own_variable(table, f"asset:{name}", name) for name in dict.fromkeys(roles.assets)]
    limit_covariates(table.name, len(table), sum(len(it.levels or "1") for it in variables))
    items, constant = {}, []
    for variable in variables:
        gaps = np.zeros(len(table), bool)
        for name, values in _items(variable):
            gaps = np.isnan(values)
            if gaps.all() or np.nanmin(values) == np.nanmax(values):
                constant.append(name)
            else:
                centred = np.where(
                    gaps, 0, values - np.average(values[~gaps], weights=people[~gaps])
                )
                items[name] = centred / np.sqrt(np.average(centred**2, weights=people))
        if gaps.any():
            message = (
                f"{table.name} lacks the asset {variable.name!r} for "
                f"{count(gaps.sum(), 'household')}"
            )
            notes.append(Note("assets", f"{message}, which took its mean."))
    if coded := [it.name for it in variables if _is_one_or_two(it)]:
        message = (
            f"These assets hold only 1 and 2, and 2 was taken as more: {examples(coded)}. If 2 "
            "means no, list them under `categorical`, and set "
            f'assets_rise_with = "{coded[0]}=1".'
        )
        notes.append(Note("assets", message))
    if constant:
        notes.append(Note("assets", f"Assets that never vary were left out: {examples(constant)}."))
    if len(items) < 2:
        raise InputError(f"`assets` needs at least two columns that vary in {table.name}.")
    correlation = np.zeros((len(items), len(items)))
    for start in range(0, len(table), _BLOCK):
        block = np.stack([values[start : start + _BLOCK] for values in items.values()])
        correlation += block * people[start : start + _BLOCK] @ block.T / people.sum()
    variances, vectors = np.linalg.eigh(correlation)
    loadings = dict(zip(items, vectors[:, -1].tolist(), strict=True))
    sign = _direction(loadings, roles)
    loadings = {name: sign * loading for name, loading in loadings.items()}
    message = (
        f"Welfare is the first principal component of {len(items)} asset items, which has "
        f"{variances[-1] / len(items):.0%} of their variance. It rises most with "
        f"{max(loadings, key=loadings.__getitem__)!r}; if that marks the poor, set "
        "`assets_rise_with`."
    )
    notes.append(Note("assets", message, "info"))
    return sum((items[name] * loadings[name] for name in items), np.zeros(len(table))), loadings


def _is_one_or_two(variable: Variable) -> bool:
    values = variable.values
    return variable.levels is None and set(np.unique(values[~np.isnan(values)])) == {1, 2}


def _items(variable: Variable) -> Iterator[tuple[str, Floats]]:
    """A number, a yes-or-no answer as 1 or 0, or else a 0/1 item for each category."""
    if variable.levels is None:
        yield variable.name, variable.values.astype(float)
        return
    answers = variable.answers()
    is_yes_or_no = sorted(map(category_key, answers)) == ["0", "1"]
    for level, item in answers.items():
        if not is_yes_or_no:
            yield f"{variable.name}={level}", item
        elif category_key(level) == "1":
            yield variable.name, item


def _direction(loadings: dict[str, float], roles: SurveyColumns) -> float:
    """An eigenvector has no sign of its own, so something must say which end is the richer."""
    if roles.assets_rise_with is None:
        anchors = [name for name in loadings if name in roles.assets]
    else:
        anchors = [name for name in loadings if fold(name) == fold(roles.assets_rise_with)]
    if not anchors:
        raise InputError(
            f"Set `assets_rise_with` to an item that richer households have: one of "
            f"{examples(loadings, 12)}.{suggestion(roles.assets_rise_with or '', list(loadings))}"
        )
    return 1.0 if sum(loadings[name] for name in anchors) >= 0 else -1.0
