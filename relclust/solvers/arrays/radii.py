"""What the paper's methods share: the search over guesses at the radius, and the rounding."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints, in_any
from relclust.solvers.arrays.hitting import needed_sets
from relclust.solvers.arrays.spaces import Space, farthest_first

_KEPT_KINDS = 256  # kinds of point that are tried as the kept one, at a bisection each
_FIRST_PROBE = 16  # how far under farthest-first the first radius lies


class OutOfTime(Exception):
    """An attempt at one radius was given up, and so proves nothing."""


@dataclass(frozen=True)
class Instance:
    """Points in sets, with k centers and z removals to spend."""

    space: Space
    sets: Ints  # (points, f): the sets that hold each point, padded with -1
    k: int
    z: int
    deadline: float = math.inf

    @property
    def is_late(self) -> bool:
        return time.monotonic() >= self.deadline

    def check_time(self) -> None:
        if self.is_late:
            raise OutOfTime

    def removed_by(self, sets: list[int]) -> Bools:
        return in_any(self.sets, sets)

    def nearest(self, centers: list[int]) -> Floats:
        """Each point's distance to these centers."""
        return functools.reduce(np.minimum, (self.space.between(np.array([c]))[0] for c in centers))

    def radius(self, centers: list[int], removed: list[int]) -> float:
        return float(self.nearest(centers)[~self.removed_by(removed)].max())


@dataclass(frozen=True)
class Cover:
    """An answer: the positions of the centers, and the keys of the removed sets."""

    centers: list[int]
    removed: list[int]
    radius: float = math.inf
    lower_bound: float = 0.0


Attempt = Callable[[float], Cover | None]  # None proves that the optimum is above that radius


def rounded(instance: Instance, shares: dict[int, float], clear: float, most: int) -> Cover:
    """Round a fractional answer, in which each set is removed by some share.

    The sets with a share of at least 1/2f go. Up to `most` centers are then picked from the other
    points, each more than `clear` from those before it.
    """
    f = max(1, instance.sets.shape[1])
    removed = sorted(key for key, share in shares.items() if share * 2 * f >= 1 - 1e-9)
    kept = np.flatnonzero(~instance.removed_by(removed))
    centers, _ = farthest_first(instance.space.take(kept), most, clear)
    return Cover(kept[centers].tolist(), removed)


def put_back(instance: Instance, cover: Cover) -> list[int]:
    """Put back the removed sets that the radius does not need. Gives those that stay removed."""
    far = instance.sets[instance.nearest(cover.centers) > cover.radius * (1 + 1e-12)]
    return needed_sets(far, cover.removed)


def ladder(space: Space, step: float) -> Floats:
    """The radii to guess: 0, then steps of this factor from below any distance to the diameter."""
    top = 2 * float(space.between(np.zeros(1, np.int64)).max())
    if top == 0:
        return np.zeros(1)
    rungs = math.ceil(
        (math.log(top) - math.log(min(1e-170, top * 1e-30) + 5e-324)) / math.log(step)
    )
    return np.append(0.0, np.exp(math.log(top) - math.log(step) * np.arange(rungs, -1, -1)))


def solve(instance: Instance, prepare: Callable[[Instance], Attempt], radii: Floats) -> Cover:
    """Bisect ascending radii, and give the best cover seen. The last radius must be feasible."""
    best, keeps_a_point = _bisect(instance, prepare(instance), radii)
    if keeps_a_point:
        return best
    # The rounding removed every point. The optimum keeps one, so try each kind of point as that.
    signatures = np.unique(np.sort(instance.sets, axis=1), axis=0)
    covers = [best]
    for kind in signatures[np.argsort((signatures >= 0).sum(axis=1), kind="stable")][:_KEPT_KINDS]:
        if min(cover.radius for cover in covers) <= best.lower_bound or instance.is_late:
            break
        protected = replace(
            instance, sets=np.where(np.isin(instance.sets, kind), -1, instance.sets)
        )
        covers.append(_bisect(protected, prepare(protected), radii)[0])
    return replace(min(covers, key=lambda cover: cover.radius), lower_bound=best.lower_bound)


def _bisect(instance: Instance, attempt: Attempt, radii: Floats) -> tuple[Cover, bool]:
    """The best cover found, and whether the cover at the least feasible radius kept a point."""
    best = _measured(instance, Cover([], []))
    low, high, keeps_a_point = -1, len(radii), True
    while high - low > 1:
        # The optimum is seldom far below plain farthest-first, so look there before the middle.
        near = int(np.searchsorted(radii, best.radius / _FIRST_PROBE))
        probe = near if low < near < high - 1 and low < 0 else (low + high) // 2
        try:
            instance.check_time()
            cover = attempt(float(radii[probe]))
        except OutOfTime:
            break
        if cover is None:
            low = probe
        else:
            high, keeps_a_point = probe, bool(cover.centers)
            if keeps_a_point:
                best = min(best, _measured(instance, cover), key=lambda c: c.radius)
    return replace(best, lower_bound=float(radii[low]) if low >= 0 else 0.0), keeps_a_point


def _measured(instance: Instance, cover: Cover) -> Cover:
    """Spend the centers left under k, and measure the radius on every kept point."""
    kept = np.flatnonzero(~instance.removed_by(cover.removed))
    start = np.searchsorted(kept, cover.centers).tolist()
    centers, radius = farthest_first(instance.space.take(kept), instance.k, 0.0, start)
    return Cover(kept[centers].tolist(), cover.removed, radius)
