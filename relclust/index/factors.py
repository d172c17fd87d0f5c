"""A factor holds what a region knows of one bag's rows: enough to compute their parts.

It is either the parts themselves, with a column for each point, or the bag's features if those are
few. A pass then reads fewer numbers.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.index.parts import add_parts

_FAR_FROM_ZERO = 1e3  # deviations; nearer, rounding the mean errs by under 1e-12 of the result


@dataclass(frozen=True)
class ByParts:
    """The columns are the parts themselves, one for each point."""

    columns: Floats  # (columns, rows)

    def take(self, rows: Ints) -> Self:
        return replace(self, columns=self.columns.take(rows, axis=1))

    def parts(self) -> Floats:
        """Return each row's part of the squared distance to each point, as (points, rows)."""
        return self.columns

    def write_mixture(self, shares: Floats, out: Floats) -> None:
        """Write each row's part of the mixture: the mean of its parts, weighted by the shares."""
        np.matmul(shares, self.columns, out=out)

    def effects(self, changes: Floats) -> Floats:
        """Estimate how much changes of these sizes in the columns would move a squared distance."""
        return changes

    def widths(self, spans: Floats) -> Floats:
        """Convert the ranges of the columns to distances, so that they can be compared."""
        return np.sqrt(spans)


@dataclass(frozen=True)
class ByFeatures(ByParts):
    """The columns are the bag's features, of which none is a category."""

    points: Floats  # (points, columns)
    weights: Floats

    def parts(self) -> Floats:
        out = np.empty((len(self.points), self.columns.shape[1]))
        self._write_parts(self.points, out)
        return out

    def write_mixture(self, shares: Floats, out: Floats) -> None:
        """Write it as the squared distance to the points' weighted mean, plus their variance."""
        origin = self.points[shares.argmax()]
        offset = shares @ (self.points - origin)
        variance = shares @ np.square((self.points - origin - offset) * self.weights).sum(axis=1)
        if (np.abs(origin * self.weights) > _FAR_FROM_ZERO * np.sqrt(variance)).any() and variance:
            # The mean would lose digits that the differences from it need.
            replace(self, columns=self.columns - origin[:, None])._write_parts(
                offset[None], out[None]
            )
        else:
            self._write_parts((origin + offset)[None], out[None])
        out += variance

    def effects(self, changes: Floats) -> Floats:
        return changes * self.weights * np.ptp(self.points, axis=0) * self.weights

    def widths(self, spans: Floats) -> Floats:
        return spans * self.weights

    def _write_parts(self, points: Floats, out: Floats) -> None:
        uncapped, slots = np.full(len(self.weights), np.inf), np.arange(len(points))
        add_parts(self.columns, 0, out.shape[1], points, self.weights, uncapped, out, slots, 0)
