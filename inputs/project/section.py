"""The base of every section of the project file."""

from difflib import get_close_matches
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator

# What `povertymap init` writes for a value that it cannot know.
UNFILLED = "FILL IN"


def listed(given: Any) -> Any:
    """Lets a key that takes a list be given one item."""
    is_many = hasattr(given, "__len__") and not isinstance(given, str | dict)
    return tuple(given) if is_many else (given,)


Names = Annotated[tuple[str, ...], BeforeValidator(listed)]


class Section(BaseModel):
    """An immutable table of settings that refuses unknown keys and suggests the nearest one."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = {field.alias or name: field for name, field in cls.model_fields.items()}
            offered = [key for key, field in known.items() if field.repr]
            problems = [_unknown_key(key, offered) for key in given if key not in known]
            problems += [
                f"`{key}` still says {UNFILLED}. Replace that, as the comment above it explains."
                for key, value in given.items()
                if isinstance(value, str) and value == UNFILLED
            ]
            if problems:
                raise ValueError(" ".join(problems))
        return given


def _unknown_key(key: str, known: list[str]) -> str:
    nearest = get_close_matches(str(key).lower(), known, n=1, cutoff=0.5)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"The keys are {', '.join(known)}."
    return f"Unknown key {key!r}. {hint}"
