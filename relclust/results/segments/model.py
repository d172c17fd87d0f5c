"""The model of a segmentation. It takes figures in their own units, and puts them on its axes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats
from relclust.results.model import Model
from relclust.solvers.segments.axes import Axis


@dataclass(frozen=True)
class SegmentModel(Model):
    """Its `centers` are coordinates on the axes. A missing figure has a coordinate too."""

    axes: tuple[Axis, ...]

    def on_axes(self, values: Floats) -> Floats:
        return np.array([axis.of(own) for axis, own in zip(self.axes, values.T, strict=True)]).T

    def nearest(self, coords: Floats) -> tuple[np.ndarray, Floats]:
        nearest, squares = self.distance.nearest(self.on_axes(coords), self.centers)
        return nearest, np.sqrt(squares)

    @property
    def _is_wide(self) -> bool:
        return False

    def _labelled(
        self, table: str, kept: str, numbers: list[str], radius: float, flag: str | None
    ) -> str:
        coords = [axis.sql(number) for axis, number in zip(self.axes, numbers, strict=True)]
        return super()._labelled(table, kept, coords, radius, flag)
