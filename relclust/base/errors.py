"""The exceptions and warnings that relclust gives its users."""

from __future__ import annotations

import importlib
import re
import sys
import warnings
from types import ModuleType

# Control characters, line and paragraph separators, marks that reorder text, and lone surrogates.
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)


def printable(text: str) -> str:
    """Put text on one line, and escape the characters that a terminal would act on."""
    return escaped(re.sub(r"\s*\n\s*", " ", text))


def escaped(text: str) -> str:
    """Write as escapes the characters that would move the cursor, or colour or reorder text."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def hide_passwords(text: str) -> str:
    """A message may quote a URL that was given in place of a path, a query or an option."""
    text = re.sub(r"(\w:/+[^\s:/]*:)(?!\d+[/,:\s]).*@", r"\1***@", text)
    return re.sub(r"(?i)((?:password|passwd|pwd)\s*=\s*)\S.*", r"\1***", text)


class RelclustError(Exception):
    """A mistake in the input. The message names the cause and the way out."""

    def __init__(self, *args: object) -> None:
        super().__init__(
            *(hide_passwords(printable(arg)) if isinstance(arg, str) else arg for arg in args)
        )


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
    """Give a RelclustWarning that points at the line where the user's code called relclust."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("relclust."):
        frame, level = frame.f_back, level + 1
    warnings.warn(hide_passwords(printable(message)), RelclustWarning, stacklevel=level)


def require(module: str, extra: str) -> ModuleType:
    """Import a module that comes with one of relclust's extras."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise missing_extra(module, extra) from error


def missing_extra(module: str, extra: str) -> RelclustError:
    """Make the error that tells the user which extra to install for this module."""
    return RelclustError(
        f"This needs the package {module.split('.')[0]}, which is not installed. "
        f"In a clone of relclust, run: pip install '.[{extra}]'"
    )
