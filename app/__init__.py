"""Small area poverty estimates from a household survey and satellite imagery."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from povertymap.api import Estimation, estimate
    from povertymap.inputs.errors import InputError, Note

__all__ = ["Estimation", "InputError", "Note", "estimate"]

# Loaded on first use, so that `povertymap --help` need not wait for NumPy.
_HOMES = {
    "Estimation": "api",
    "estimate": "api",
    "InputError": "inputs.errors",
    "Note": "inputs.errors",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
