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
BY = ("value", "row")


def names(name: str, value: Any) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple | set) or not all(isinstance(n, str) for n in names):
        raise RelclustError(f"{name} must be a name or a list of names, not {value!r}.")
    if not names:
        raise RelclustError(f"{name} is empty. Name a table, or leave it out for all of them.")
    return tuple(names)


def threshold_option() -> Any:
    what = "the score from which a row stands out; a higher one is stricter"
    return option(THRESHOLD, what, partial(limits.real, above=0), Flag(float, "SCORE"))


def baseline_option() -> Any:
    what = "judge by what was learnt and saved earlier, and learn nothing from these rows"
    return option(None, what, flag=Flag(metavar="FILE"))


def accept_option() -> Any:
    what = "findings that were reviewed and are fine, which are then left out"
    return option(None, what, flag=Flag(metavar="FILE", parts=lambda flag, uses: uses))


@dataclass(frozen=True)
class SuspectOptions(Checked):
    of: str | Iterable[str] = option(
        EVERY_TABLE,
        "judge the rows of these tables ('**': all), or the values of alias.column",
        names,
        Flag(metavar="A,B", parts=words.names),
    )
    n: int | None = option(
        None,
        "give each table's n most suspect rows (default: only those that stand out)",
        partial(limits.whole, least=0),
        Flag(int),
    )
    _: KW_ONLY
    threshold: float = threshold_option()
    by: str = option(
        "value",
        "what is sought: a wrong value, or a row that is unlike the others as a whole",
        partial(limits.choice, choices=BY),
        Flag(choices=BY),
    )
    baseline: Any = baseline_option()
    accept: Any = accept_option()
