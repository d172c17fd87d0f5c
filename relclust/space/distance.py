"""The distance between two results, in its three forms: NumPy, SQL and kernel.

It is Euclidean on scaled differences. Coordinates stay as stored, and differences are scaled, so
close values keep their digits. A category is a whole number whose difference counts as at most 1.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints
from relclust.base.compiling import helper, kernel, or_in_numpy
from relclust.base.errors import RelclustError
from relclust.base.quoting import balanced, double

_BLOCK = 1 << 15  # distances at a time, which then stay in the cache
_LARGEST, _SMALLEST = 460, -330  # powers of two between which squares neither overflow nor vanish


@dataclass(frozen=True)
class Distance:
    """A weight for each feature, by which its differences are multiplied.

    A distance times `unit` is in the user's units. The unit is a power of two, and is 1 unless the
    values are so large or small that their squares would not fit in a double.
    """

    weights: Floats
    is_category: Bools
    unit: float = 1.0

    @classmethod
    def scaled(cls, spans: Floats, divisors: Floats, is_category: Bools | None = None) -> Distance:
        """Make the distance that divides each feature by its divisor. `spans` are their ranges."""
        counts = (spans > 0) & np.isfinite(divisors)
        powers = np.frexp(spans)[1] - np.frexp(divisors)[1]
        top = int(powers[counts].max()) if counts.any() else 0
        shift = top - _LARGEST if top > _LARGEST else top if top < _SMALLEST else 0
        with np.errstate(over="ignore", divide="ignore"):
            weights = np.minimum(1 / np.ldexp(divisors, shift), 1e308)
        is_category = np.zeros(len(spans), bool) if is_category is None else is_category
        return cls(weights, is_category, math.ldexp(1.0, min(shift, 1023)))

    @property
    def caps(self) -> Floats:
        """The most that each scaled difference counts for. It is finite only for a category."""
        return np.where(self.is_category, self.weights, np.inf)

    def of(self, features: Sequence[int]) -> Distance:
        """Return the same distance on only these features, in this order."""
        return Distance(self.weights[list(features)], self.is_category[list(features)], self.unit)

    def gaps(self, differences: Floats) -> Floats:
        """Scale and cap differences of coordinates, whose last axis is the feature."""
        gaps = np.abs(differences * self.weights)
        return np.minimum(gaps, self.caps, out=gaps) if self.is_category.any() else gaps

    def squares(self, first: Floats, second: Floats) -> Floats:
        """Return the squared distances between matching rows, or from each row to one point.

        The terms are added in the order of the features, so the shape cannot change the rounding.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            terms = np.asfortranarray(self.gaps(first - second))
            terms *= terms
            if terms.shape[1] > len(terms):
                return np.cumsum(terms, axis=1)[:, -1]
            squares = terms[:, 0].copy()
            for column in terms.T[1:]:
                squares += column
        return squares

    def nearest(self, coords: Floats, centers: Floats) -> tuple[Ints, Floats]:
        """Return each point's nearest center, the first in a tie, and the squared distance."""
        nearest, least = np.zeros(len(coords), np.int64), np.full(len(coords), np.inf)
        coords = np.asfortranarray(coords)
        for c, center in enumerate(centers):
            squares = self.squares(coords, center)
            nearest[squares < least] = c
            least = np.minimum(least, squares)
        return nearest, least

    def sql(self, columns: Sequence[str], point: Floats) -> str:
        """Write SQL for the squared distance from the coordinates in these columns to a point."""
        terms = []
        for column, x, weight, is_category in zip(
            columns, point, self.weights, self.is_category, strict=True
        ):
            difference = (
                f"({column} <> {double(x)})::DOUBLE" if is_category else f"({column} - {double(x)})"
            )
            term = f"({difference} * {double(weight)})"
            terms.append(f"{term} * {term}")
        return balanced(terms, " + ", "0")

    def list_sql(self, coords: str, point: Floats) -> str:
        """Write what `sql` does for coordinates in one list, which suits thousands of features."""
        lists = ", ".join(
            f"'[{', '.join(map(repr, values.tolist()))}]'::DOUBLE[]"
            for values in (point, self.weights, self.caps)
        )
        gap = "least(abs((_rc_t[1] - _rc_t[2]) * _rc_t[3]), _rc_t[4])"
        terms = f"list_transform(list_zip({coords}, {lists}), lambda _rc_t: {gap})"
        squares = f"list_sum(list_transform({terms}, lambda _rc_g: _rc_g * _rc_g))"
        return f"CASE WHEN list_count({coords}) = {len(point)} THEN {squares} END"

    def between(self, first: Floats, second: Floats) -> Floats:
        """Return the distance from each of the first points to each of the second."""
        squares = self.squares_between(first, second)
        return np.sqrt(squares, out=squares)

    def squares_between(self, first: Floats, second: Floats) -> Floats:
        """Return the squared distance from each of the first points to each of the second."""
        out = np.zeros((len(first), len(second)))
        if out.size:
            columns = np.ascontiguousarray(second.T)
            _add_squares(np.ascontiguousarray(first), columns, self.weights, self.caps, out)
        return out


def check_resolution(radius: float, unit: float) -> None:
    """Refuse a radius whose square vanished because the unit had to fit a huge value."""
    if unit > 2.0**400 and radius < 2.0**-500:
        raise RelclustError(
            "Some values are over 1e250, and beside them a double cannot measure so small a "
            "radius. Filter them out."
        )


@helper
def square(difference: float, weight: float, cap: float) -> float:
    """Return what one feature's difference adds to a squared distance, inside a kernel."""
    gap = abs(difference * weight)
    gap = gap if gap < cap else cap
    return gap * gap


def _add_squares_in_numpy(
    first: Floats, second: Floats, weights: Floats, caps: Floats, out: Floats
) -> None:
    step = max(1, _BLOCK // out.shape[1])
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, len(out), step):
            total = out[start : start + step]
            gaps = np.empty_like(total)
            for j, (weight, cap) in enumerate(zip(weights.tolist(), caps.tolist(), strict=True)):
                np.subtract(first[start : start + step, j, None], second[j], out=gaps)
                gaps *= weight
                if cap < math.inf:
                    np.fmin(np.abs(gaps, out=gaps), cap, out=gaps)
                total += np.square(gaps, out=gaps)
            np.fmin(total, np.inf, out=total)  # as in `square`, NaN counts as too far


@or_in_numpy(_add_squares_in_numpy)
@kernel
def _add_squares(first: Floats, second: Floats, weights: Floats, caps: Floats, out: Floats) -> None:
    """Add the squared distances from the rows of `first` to the columns of `second` to `out`.

    `second` is transposed so that the innermost loop can run on vector registers.
    """
    for i in range(out.shape[0]):
        row = out[i]
        for j in range(len(weights)):
            x, weight, cap, others = first[i, j], weights[j], caps[j], second[j]
            for c in range(len(row)):
                row[c] += square(x - others[c], weight, cap)
