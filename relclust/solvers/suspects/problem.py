"""What the search for suspects is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np

from relclust.base.arrays import Floats, Ints

FEWEST_ROWS = 10  # fewer do not show what is ordinary


@dataclass(frozen=True)
class Rows:
    """The rows of one relation that have results."""

    results: Floats
    values: dict[int, Floats]  # by feature, the relation's own; NaN where one was filled in

    def __len__(self) -> int:
        return len(self.results)


class RowOracle(Protocol):
    @property
    def relations(self) -> Sequence[Rows]: ...

    @property
    def categories(self) -> frozenset[int]:
        """The features whose values are only equal or not."""

    def means(self, relation: int, columns: Sequence[tuple[int, Floats]]) -> list[Floats]:
        """For each row of the relation, the mean of each column over the row's results.

        A column is another relation, and a number for each of its rows. NaN is skipped.
        """


class Ground(IntEnum):
    """Why a row is suspect. Where several hold, the last is given."""

    PROFILE = 0  # it has no feature and no rows of its own, and its results are unusual
    SOURCE = 1  # the rows of another relation that belong to it are off, all in one direction
    CONTEXT = 2  # a value is at odds with the row's other features and its profile
    CATEGORY = 3  # the rows that are most like it have another value
    ALONE = 4  # a value is far from all of its column


@dataclass(frozen=True)
class Findings:
    """What is held against some rows of a relation. Each array has one entry for each finding."""

    rows: Ints
    scores: Floats
    spreads: Floats  # how far the value is from the expected one
    features: Ints
    grounds: Ints
    values: Floats
    expected: Floats

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Any) -> Findings:
        return Findings(*(getattr(self, field.name)[which] for field in fields(self)))

    @staticmethod
    def concat(parts: Iterable[Findings]) -> Findings:
        whole, real = np.empty(0, np.int64), np.empty(0)
        listed = [Findings(whole, real, real, whole, whole, real, real), *parts]
        return Findings(
            *(
                np.concatenate([getattr(p, field.name) for p in listed])
                for field in fields(Findings)
            )
        )


@dataclass(frozen=True)
class Opinion:
    """What one model says of some rows. A row that it cannot judge has a surprise of 0."""

    surprise: Floats  # -log10 of the chance that a sound row is as far off
    spreads: Floats
    expected: Floats


class Key(NamedTuple):
    """Names a column of evidence: a feature, or the share of results with one of its levels."""

    feature: int
    level: int = -1


@dataclass(frozen=True)
class Verdict:
    """On one relation."""

    findings: Findings  # worst first
    standing_out: int
    has_evidence: bool  # it has features, or rows of another relation belong to its rows
    evidence: Mapping[Key, Floats]
    companions: dict[int, int]  # for a feature, the other that says most about it


def some_rows(rows: Ints, most: int) -> Ints:
    """A sample in ascending order, which is the same on every run."""
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), most, replace=False))]


def highest(values: Floats, most: int) -> Ints:
    """The places of the highest values, in ascending order."""
    if len(values) <= most:
        return np.arange(len(values))
    return np.sort(np.argpartition(-values, most)[:most])
