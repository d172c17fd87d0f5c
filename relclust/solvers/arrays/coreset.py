"""The two-phase coreset for disjoint sets (sections 2.3 and 3.3).

Suppose that a solution of the guessed radius r exists. Its clusters have diameter 2r.

1. Farthest-first covers a set that it keeps within 2r by k points. Sets that fail must go. Of the
   others, only those points stay.
2. A 2r-ball that meets more sets than may still go holds a kept point, and the 4r-ball around it
   holds that point's whole cluster. The ball is put aside for one center.

What is left meets at most (k + 1) z sets, and is solved at radius 2r. A ball put aside has diameter
8r, so every kept point ends within 10r of a center.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.arrays import lp, mwu, radii
from relclust.solvers.arrays.covering import MARGIN
from relclust.solvers.arrays.radii import Attempt, Cover, Instance
from relclust.solvers.arrays.spaces import Space

Finish = Callable[[Instance, float], Cover | None]
_STEP = 1.05  # between the radii tried; it makes the factor 10 into 10.5


def solve_coreset(instance: Instance) -> Cover:
    """For any metric, with the LP on the coreset. It uses up to 2k centers and 2z sets."""

    def finish(rest: Instance, radius: float) -> Cover | None:
        lp.check_size(len(rest.space), "coreset points")
        return lp.attempt_lp(rest, radius)

    return radii.solve(
        instance, lambda part: _prepare(part, finish), radii.ladder(instance.space, _STEP)
    )


def solve_geometric_coreset(instance: Instance, eps: float) -> Cover:
    """For Euclidean points, with `mwu` on the coreset: up to (2 + eps) k centers and 2z sets."""

    def finish(rest: Instance, radius: float) -> Cover | None:
        return mwu.prepare(rest, eps)(radius)

    return radii.solve(
        instance, lambda part: _prepare(part, finish), radii.ladder(instance.space, _STEP)
    )


def _prepare(instance: Instance, finish: Finish) -> Attempt:
    """The function that attempts one radius: both phases, and then `finish` on what is left."""
    labels = instance.sets.max(axis=1, initial=-1)  # the points in no set are one that must stay
    points, ranks, gaps = _spread(instance.space, labels, instance.k + 1)

    def attempt(radius: float) -> Cover | None:
        reach = 2 * radius * (1 + MARGIN)
        forced = labels[points[(ranks == instance.k) & (gaps > reach)]]
        if len(forced) > instance.z or np.any(forced < 0):
            return None
        core = points[(gaps > reach) & ~np.isin(labels[points], forced)]
        z = instance.z - len(forced)
        thinned = _set_aside(
            replace(instance, space=instance.space.take(core), z=z), labels[core], reach
        )
        if thinned is None:
            return None
        balls, rest = [core[ball] for ball in thinned[0]], core[thinned[1]]
        cover: Cover | None = Cover([], [])
        if len(rest):
            part = Instance(
                instance.space.take(rest),
                labels[rest, None],
                instance.k - len(balls),
                z,
                instance.deadline,
            )
            cover = finish(part, reach)
        if cover is None:
            return None
        removed = forced.tolist() + cover.removed
        survivors = [ball[~np.isin(labels[ball], removed)] for ball in balls]
        centers = rest[cover.centers].tolist() + [int(ball[0]) for ball in survivors if len(ball)]
        return Cover(centers, removed)

    return attempt


def _spread(space: Space, labels: Ints, size: int) -> tuple[Ints, Ints, Floats]:
    """Run farthest-first within every set at once, for up to `size` points of each.

    Gives the chosen points, the turn in which each was chosen, and its distance from the earlier
    ones.
    """
    order = np.argsort(labels, kind="stable")
    _, starts, owner = np.unique(labels[order], return_index=True, return_inverse=True)
    space, nearest = space.take(order), np.full(len(order), np.inf)
    rounds = []
    for rank in range(size):
        gaps = np.maximum.reduceat(nearest, starts)
        if not gaps.any():
            break
        tied = np.flatnonzero(nearest == gaps[owner])
        chosen = tied[np.searchsorted(tied, starts)]
        rounds.append(
            (order[chosen[gaps > 0]], np.full(np.count_nonzero(gaps), rank), gaps[gaps > 0])
        )
        nearest = np.minimum(nearest, space.paired(chosen[owner]))
    points, ranks, distances = (np.concatenate(part) for part in zip(*rounds, strict=True))
    return points, ranks, distances


def _set_aside(instance: Instance, labels: Ints, reach: float) -> tuple[list[Ints], Ints] | None:
    """Phase 2: put aside the balls that meet more than z sets.

    Gives each such ball's points, nearest first, and the points that are left. It gives None if
    that proves the radius too small.
    """
    space, k, z = instance.space, instance.k, instance.z
    alive, balls = np.ones(len(space), bool), []
    sparse: list[int] = []
    sparse_sets: set[int] = set()
    point = 0
    while point < len(space) and alive[point:].any():
        instance.check_time()
        point += int(alive[point:].argmax())
        distances = space.between(np.array([point]))[0]
        met = labels[alive & (distances <= reach)]
        if met.min() < 0 or len(np.unique(met[: (z + 1) * (k + 1)])) > z:
            ball = np.flatnonzero(alive & (distances <= 2 * reach))
            balls.append(ball[np.argsort(distances[ball], kind="stable")])
            alive[ball] = False
        else:
            sparse.append(point)
            sparse_sets.add(int(labels[point]))
        # Each cluster's sparse points come from at most z sets, and z more sets may be removed.
        if len(balls) > k or len(sparse_sets) > (k + 1) * z:
            return None
        point += 1
    return balls, np.array([point for point in sparse if alive[point]], np.int64)
