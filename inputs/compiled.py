"""Loops that numba compiles on first use, and keeps on disk for later runs.

Importing numba takes half a second and 100 MB, so only the modules that need a kernel import this
one. A kernel checks no index. Its cache is renewed when its own file changes, so kernels that call
each other stay in one file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Division by zero gives infinity or NaN, as in NumPy. Other threads run meanwhile."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        return cast(Function, numba.njit(**options)(function))
