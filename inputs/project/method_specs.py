"""The methods that `evaluate` compares, from the way that they are written on the command line."""

import re
from collections.abc import Sequence
from typing import get_args

from povertymap.inputs.errors import InputError
from povertymap.inputs.problems import suggestion
from povertymap.inputs.project.file import Project, load_project
from povertymap.inputs.project.model import ModelSettings

PROJECT, DEFAULT = "project", "default"
STARTS: dict[str, dict[str, str]] = {
    DEFAULT: {},
    "masaki2020": {"preset": "masaki2020"},
    **{it: {"method": it} for it in get_args(ModelSettings.model_fields["method"].annotation)},
}
# What is estimated, and from what, is the same for every method.
SHARED_KEYS = {"indicators", "include", "exclude", "bootstrap", "seed"}
_COMMA_OUTSIDE_A_LIST = re.compile(r",(?![^\[]*\])")


def read_method_specs(
    project: Project, overrides: Sequence[str], written: Sequence[str]
) -> dict[str, ModelSettings]:
    """The `[model]` settings of each method as `written` on the command line, by that text."""
    return {text: _method_settings(project, overrides, text) for text in written}


def _method_settings(project: Project, overrides: Sequence[str], text: str) -> ModelSettings:
    """`ell`, `errors=mixture` or `ell,effects=area`. Without a name, the project's model."""
    parts = [part.strip() for part in _COMMA_OUTSIDE_A_LIST.split(text)]
    name = PROJECT if "=" in parts[0] else parts.pop(0)
    if name != PROJECT and name not in STARTS:
        names = [PROJECT, *STARTS]
        raise InputError(
            f"--method {text!r}: there is no method {name!r}.{suggestion(name, names)} Use one of "
            f"{', '.join(names)}, or keys of [model] as in errors=mixture."
        )
    changes = [*overrides, *(f"model.{part.removeprefix('model.')}" for part in parts)]
    try:
        model = load_project(project.path, changes).model
    except InputError as error:
        raise InputError(f"--method {text!r}: {error}") from None
    if name == PROJECT:
        return model
    changed = {change.partition("=")[0].strip().removeprefix("model.") for change in changes}
    kept = {key: value for key, value in model if key in SHARED_KEYS | changed}
    return ModelSettings.model_validate(kept | STARTS[name])
