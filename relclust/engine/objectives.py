"""The objectives, by name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pyarrow as pa

from relclust.engine import center, means
from relclust.engine.answer import Answer, Progress
from relclust.engine.prepared import Prepared
from relclust.engine.remaining import Remaining
from relclust.options.fit import FitOptions


@dataclass(frozen=True)
class Objective:
    minimises: str
    fit: Callable[[Prepared, FitOptions, Progress, Remaining | None], Answer]
    sweep: Callable[[Prepared, list[FitOptions], Progress], pa.Table]
    power: int | None = None  # of the distances whose mean it is; None where centers are results


def _mean_of(power: int, minimises: str) -> Objective:
    return Objective(minimises, partial(means.fit, power), partial(means.sweep, power), power)


OBJECTIVES = {
    "center": Objective("the largest distance", center.fit, center.sweep),
    "means": _mean_of(2, "the mean squared distance"),
    "median": _mean_of(1, "the mean distance"),
}
