"""How kernels are compiled: cached on disk, and without the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on first use.

    Only multiply-add fusion is allowed beyond IEEE arithmetic, so infinities keep their meaning.
    Numba notices edits to a kernel's own file only: after editing a kernel that kernels in other
    files call, run `make clean`.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no directory at all is writable, so compile in every process
        return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it, where a call would cost more than it does."""
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
    return cast(
        Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **options)(function)
    )
