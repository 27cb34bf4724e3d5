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
    return _cached(function, {"contract"})


def summing_kernel(function: Function) -> Function:
    """Compile a kernel whose sums may be taken in any order, and so several terms at a time."""
    return _cached(function, {"contract", "reassoc", "nsz"})


def lean_kernel(function: Function) -> Function:
    """Compile a kernel that makes no array, and so need not count references to each view."""
    return _cached(function, {"contract"}, _nrt=False)


def brief_kernel(function: Function) -> Function:
    """Compile a kernel that keeps the GIL, since getting it back would take longer than it runs."""
    return _cached(function, {"contract"}, nogil=False)


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it, where a call would cost more than it does."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**_options({"contract"}), **options)(function))


def _options(liberties: set[str]) -> dict[str, Any]:
    return {"nogil": True, "error_model": "numpy", "fastmath": liberties, "no_cfunc_wrapper": True}


def _cached(function: Function, liberties: set[str], **more: Any) -> Function:
    options = _options(liberties) | more
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no directory at all is writable, so compile in every process
        return cast(Function, numba.njit(**options)(function))
