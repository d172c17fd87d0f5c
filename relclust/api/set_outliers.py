"""`cso` and `gcso`: k-center with set outliers on plain arrays."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from relclust.base import limits
from relclust.base.arrays import Array, Ints
from relclust.engine.points import solve_auto
from relclust.options.fit import FitOptions
from relclust.solvers.arrays import inputs
from relclust.solvers.arrays.coreset import solve_coreset, solve_geometric_coreset
from relclust.solvers.arrays.kdtree import KdTree
from relclust.solvers.arrays.lp import solve_lp
from relclust.solvers.arrays.mwu import solve_mwu
from relclust.solvers.arrays.radii import Cover, Instance, put_back
from relclust.space.distance import check_resolution
from relclust.views.text import number


@dataclass(frozen=True, repr=False, eq=False)
class SetClustering:
    centers: Ints  # positions of points
    removed: Array  # positions of sets or boxes; labels, where the sets were given as labels
    radius: float  # measured on all kept points
    lower_bound: float  # for k centers and z sets
    method: str
    k: int
    z: int

    def __repr__(self) -> str:
        return (
            f"{self.method}: {len(self.centers)} centers of k = {self.k}, "
            f"{len(self.removed)} sets of "
            f"z = {self.z} removed, radius {number(self.radius)}, lower bound "
            f"{number(self.lower_bound)}"
        )


def cso(
    X: Any,
    sets: Any,
    k: int,
    z: int,
    *,
    metric: Any = "euclidean",
    method: str = "auto",
    seed: int | None = 0,
    time_limit: float | None = None,
    gap: float = 0.02,
) -> SetClustering:
    """Choose k centers and remove z sets, so that the radius of the other points is small.

    `sets` is a list of index lists, or one label per point. With each point in at most f sets,
    "lp" gives (2k centers, 2fz sets, 2 times the optimum). "coreset" needs disjoint sets and gives
    (2k, 2z, 10.5 times). "auto" keeps within k and z.
    """
    limits.choice("method", method, ("auto", "lp", "coreset"))
    options = FitOptions(k, z, outliers_from="sets", seed=seed, time_limit=time_limit, gap=gap)
    deadline = time.monotonic() + (options.time_limit or math.inf)
    space, unit = inputs.read_space(X, metric)
    members, names = inputs.read_sets(sets, len(space))
    instance = Instance(space, members, int(options.k), int(options.z), deadline)
    if method == "coreset":
        inputs.check_disjoint(members, names, "sets", "lp")
    solve = {
        "auto": lambda part: solve_auto(part, options),
        "lp": solve_lp,
        "coreset": solve_coreset,
    }
    return _result(instance, solve[method](instance), names, unit, method)


def gcso(
    X: Any,
    boxes: Any,
    k: int,
    z: int,
    *,
    eps: float = 0.1,
    method: str = "auto",
    seed: int | None = 0,
    time_limit: float | None = None,
    gap: float = 0.02,
) -> SetClustering:
    """`cso` in Euclidean space, where the sets are closed boxes of the shape (m, 2, d).

    With each point in at most f boxes, "mwu" gives ((2 + eps) k centers, 2fz boxes, 2 + eps times
    the optimum). "coreset" needs disjoint boxes and gives ((2 + eps) k, 2z, 10.5 times).
    """
    limits.choice("method", method, ("auto", "mwu", "coreset"))
    options = FitOptions(
        k, z, outliers_from="boxes", seed=seed, time_limit=time_limit, gap=gap, eps=eps
    )
    deadline = time.monotonic() + (options.time_limit or math.inf)
    space, unit = inputs.read_euclidean(X)
    corners = inputs.read_boxes(boxes, space.coords.shape[1])
    tree, names = KdTree(space, in_turn=True), np.arange(len(corners))
    nodes = tree.boxes(corners)
    instance = Instance(
        space,
        inputs.padded(*tree.members(nodes), len(space)),
        int(options.k),
        int(options.z),
        deadline,
    )
    if method == "coreset":
        inputs.check_disjoint(instance.sets, names, "boxes", "mwu")
        cover = solve_geometric_coreset(instance, options.eps)
    elif method == "mwu":
        cover = solve_mwu(instance, options.eps, tree, nodes)
    else:
        cover = solve_auto(instance, options)
    return _result(instance, cover, names, unit, method)


def _result(
    instance: Instance, cover: Cover, names: Array, unit: float, method: str
) -> SetClustering:
    check_resolution(cover.radius, unit)
    removed = names[np.array(put_back(instance, cover), np.int64)]
    figures = cover.radius * unit, cover.lower_bound * unit
    return SetClustering(
        np.array(cover.centers, np.int64), removed, *figures, method, instance.k, instance.z
    )
