"""A category is a feature whose values are only equal or different, such as a genre.

Its distinct values are its levels, and its coordinate is the number of the level.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats
from relclust.base.quoting import literal
from relclust.space.kinds import kind_of

OTHER = -1.0  # the coordinate of a value that is not among the levels


@dataclass(frozen=True)
class Category:
    levels: tuple[str, ...] = ()  # the values as text, in the order of their numbers
    collation: str = ""

    def key(self, value: str, type_: str) -> str:
        """Write SQL that is equal for equal values, whatever the connection's default collation."""
        if kind_of(type_):
            return value
        text = f"{value}::VARCHAR"
        return f"({text} COLLATE {self.collation})" if self.collation else f"encode({text})"

    def key_of_text(self, text: str, type_: str) -> str:
        """Write the same key as `key` does, from SQL that gives a level as text."""
        return self.key(f"{text}::{type_}" if kind_of(type_) else text, type_)

    def sql(self, value: str, type_: str) -> str:
        """Write SQL for a value's coordinate, or NULL. It is one CASE, and so suits few levels."""
        keys = (self.key_of_text(f"({literal(level)})", type_) for level in self.levels)
        cases = " ".join(
            f"WHEN {self.key(value, type_)} = {key} THEN {n}" for n, key in enumerate(keys)
        )
        return f"(CASE WHEN {value} IS NULL THEN NULL {cases} ELSE {OTHER:.0f} END)::DOUBLE"

    def texts(self, coords: Floats) -> list[str | None]:
        """Return the level that each coordinate stands for, or None for a value that has none."""
        return [self.levels[int(n)] if n >= 0 else None for n in coords.tolist()]

    def renumbered(self, coords: Floats, other: Category) -> Floats:
        """Convert coordinates to those that the same values have among the levels of `other`."""
        numbers: dict[str | None, int] = {level: n for n, level in enumerate(other.levels)}
        return np.array([numbers.get(text, OTHER) for text in self.texts(coords)], np.float64)
