"""A problem is all the findings in one table that have one cause."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from relclust.base.arrays import Ints
from relclust.solvers.suspects.findings import Findings


def by_cause(found: Findings) -> list[Ints]:
    """The places of each problem's findings, in the order in which the findings come."""
    groups: dict[Hashable, list[int]] = {}
    for place, check in enumerate(found.checks):
        groups.setdefault(check.cause(found.given[place]), []).append(place)
    return [np.array(places) for places in groups.values()]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def headline(rows: int, table: str, fault: str, noun: str = "row") -> str:
    """Such as "16 planes have a misspelt model.", for a table named in the plural."""
    if rows == 1:
        return f"1 {noun} of {table} has {fault}."
    is_plural = table.isalpha() and table.endswith("s") and not table.endswith(("ss", "us", "is"))
    return f"{rows:,} {table if is_plural else f'{noun}s of {table}'} have {fault}."
