"""The options of a search for suspects."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

from relclust.base import limits
from relclust.base.errors import RelclustError
from relclust.options import words
from relclust.options.declaring import Checked, Flag, option

THRESHOLD = 5.0  # a score of s says that a sound row is this odd about once in 10^s
EVERY_TABLE = "**"


def _names(name: str, value: Any) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple | set) or not all(isinstance(n, str) for n in names):
        raise RelclustError(f"{name} must be a name or a list of names, not {value!r}.")
    if not names:
        raise RelclustError(f"{name} is empty. Name a table, or pass '**' for all of them.")
    return tuple(names)


@dataclass(frozen=True)
class SuspectOptions(Checked):
    of: str | Iterable[str] = option(
        EVERY_TABLE,
        "judge the rows of these tables ('**': all), or the values of alias.column",
        _names,
        Flag(metavar="A,B", parts=words.names),
    )
    n: int | None = option(
        None,
        "give each table's n most suspect rows (default: only those that stand out)",
        partial(limits.whole, least=0),
        Flag(int),
    )
    _: KW_ONLY
    threshold: float = option(
        THRESHOLD,
        "the score from which a row stands out; a higher one is stricter",
        partial(limits.real, above=0),
        Flag(float, "SCORE"),
    )
