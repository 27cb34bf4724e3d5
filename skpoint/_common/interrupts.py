"""Ctrl-C during a kernel. It lands in the Python code with which Numba wraps the results."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Result = TypeVar("Result")


def uninterrupted(kernel: Callable[..., Result], *arguments: Any) -> Result:
    """Call a kernel that returns a named tuple, which Ctrl-C would leave half built, and crash."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        return kernel(*arguments)
    held: list[Any] = []
    signal.signal(signal.SIGINT, lambda *received: held.append(received))
    try:
        return kernel(*arguments)
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])


@contextmanager
def plain_interrupts() -> Iterator[None]:
    """Undo the SystemError that Ctrl-C becomes in a kernel that returns several arrays."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise
