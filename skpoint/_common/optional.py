"""Imports of optional dependencies."""

from importlib import import_module
from types import ModuleType


def import_extra(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra of skpoint brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}, which comes with skpoint's '{extra}' extra. "
            f'Run pip install ".[{extra}]" in the skpoint checkout, or pip install {package}.'
        ) from error
