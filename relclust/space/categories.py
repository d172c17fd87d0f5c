"""A category: a column whose values are only equal or not. Its coordinate is a value's number."""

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
        """SQL that is equal for equal values, whatever the connection's own collation."""
        if kind_of(type_):
            return value
        text = f"{value}::VARCHAR"
        return f"({text} COLLATE {self.collation})" if self.collation else f"encode({text})"

    def key_of_text(self, text: str, type_: str) -> str:
        """The same, given SQL for a level."""
        return self.key(f"{text}::{type_}" if kind_of(type_) else text, type_)

    def sql(self, value: str, type_: str) -> str:
        """The SQL form, for a few levels: the coordinate, or NULL."""
        keys = (self.key_of_text(f"({literal(level)})", type_) for level in self.levels)
        cases = " ".join(
            f"WHEN {self.key(value, type_)} = {key} THEN {n}" for n, key in enumerate(keys)
        )
        return f"(CASE WHEN {value} IS NULL THEN NULL {cases} ELSE {OTHER:.0f} END)::DOUBLE"

    def texts(self, coords: Floats) -> list[str | None]:
        """The NumPy form: each coordinate's level."""
        return [self.levels[int(n)] if n >= 0 else None for n in coords.tolist()]

    def renumbered(self, coords: Floats, other: Category) -> Floats:
        """The coordinates that the same values have among the other's levels."""
        numbers: dict[str | None, int] = {level: n for n, level in enumerate(other.levels)}
        return np.array([numbers.get(text, OTHER) for text in self.texts(coords)], np.float64)
