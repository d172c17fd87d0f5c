"""What relclust raises and warns with."""

from __future__ import annotations

import importlib
import sys
import warnings
from types import ModuleType


class RelclustError(Exception):
    """A mistake in the input. The message names the cause and the way out."""


class RelclustWarning(UserWarning):
    """The answer is correct, but may not be what was meant."""


class StatementError(RelclustError):
    """DuckDB rejected `statement`."""

    def __init__(self, message: str, statement: str = "") -> None:
        super().__init__(message)
        self.statement = statement


class EmptyJoinError(RelclustError):
    """The query has no results."""


def warn(message: str) -> None:
    """Warn at the line of the user's that called relclust."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("relclust."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RelclustWarning, stacklevel=level)


def require(module: str, extra: str) -> ModuleType:
    """Import a module that comes with one of relclust's extras."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise missing_extra(module, extra) from error


def missing_extra(module: str, extra: str) -> RelclustError:
    return RelclustError(
        f"This needs the package {module.split('.')[0]}, which is not installed. "
        f"In a clone of relclust, run: pip install '.[{extra}]'"
    )
