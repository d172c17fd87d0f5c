"""On a first run, compile the kernels of "auto" on a second core while this one compiles `walk`."""

from __future__ import annotations

import numpy as np

from relclust.array_oracles.forest import Forest
from relclust.base import background, kernel_files
from relclust.engine.prepared import Prepared
from relclust.index import enclosing_ball, product_walk, walk
from relclust.index.box_index import BoxIndex
from relclust.solvers.center.certified import swaps
from relclust.solvers.center.certified.kernels import call_kernels_of_large_joins
from relclust.space.distance import Distance
from relclust.space.oracle import HeaviestBall
from relclust.space.tables import Table


def expect_auto(prepared: Prepared | None = None) -> None:
    """Without a join, it is for one that is known to be large and is yet to be read."""
    if prepared is not None and (not prepared.shards.is_local or prepared.is_listed):
        return
    if not kernel_files.is_kept(walk.walk):
        kernels = swaps._search, enclosing_ball._frank_wolfe, product_walk.walk_product
        background.start(call_kernels_of_auto, kernels)


def call_kernels_of_auto() -> None:
    """On two rows, and by searches that need no `walk`."""
    values, none = np.arange(2.0), np.empty((1, 0), np.int64)
    tables = [Table(2, {t: np.arange(2)}, {0: np.zeros(2, np.int64)}, {t: values}) for t in (0, 1)]
    distance, forest = Distance.scaled(np.ones(2), np.ones(2)), Forest.of(tables)
    index = BoxIndex(forest, tables, (np.zeros(2), np.ones(2)), distance)
    swaps.swap_search(np.ones((1, 1), bool), none, none, (np.zeros(1, np.int64), ()), (1, 0), 0, 0)
    enclosing_ball.enclosing_ball(np.eye(2), np.ones(2))
    index.search(HeaviestBall(np.eye(2), weights=values, reach=1.0))
    call_kernels_of_large_joins()
