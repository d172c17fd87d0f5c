"""On a first run, have a second process compile the kernels that this one will soon need.

The second process compiles a kernel by calling it on a tiny input of the right types.
"""

from __future__ import annotations

import numpy as np

from relclust.array_oracles.forest import Forest
from relclust.base import background, kernel_files
from relclust.index import box_index, columns, product_walk, walk
from relclust.index.box_index import BoxIndex
from relclust.solvers.center.certified.kernels import KERNELS_OF_SOLVER, call_kernels_of_solver
from relclust.space.distance import Distance
from relclust.space.oracle import Farthest, HeaviestBall
from relclust.space.tables import Table

_LATER = *KERNELS_OF_SOLVER, product_walk.walk_product


def expect_large_join() -> None:
    """Start compiling all of "auto", before a join that is known to be large has been read."""
    first = columns._count_and_deal, columns._scatter, columns._invert, walk.walk
    if not kernel_files.is_kept(walk.walk):
        background.start(_call_walk_and_the_rest, (*first, *_LATER))


def expect_auto() -> None:
    """Start compiling the later kernels of "auto", while this process compiles `walk`."""
    if not kernel_files.is_kept(walk.walk):
        background.start(call_kernels_of_auto, _LATER)


def _call_walk_and_the_rest() -> None:
    _tiny_index().search(Farthest(np.eye(2)))
    call_kernels_of_auto()


def call_kernels_of_auto() -> None:
    """Call the kernels that "auto" needs besides `walk`. Many fits never come to the last."""
    call_kernels_of_solver()
    many = np.ones(box_index._MANY_WITNESSES)
    _tiny_index().search(HeaviestBall(np.c_[many, many], weights=many, reach=1.0))


def _tiny_index() -> BoxIndex:
    keys, values = np.zeros(2, np.int64), np.arange(2.0)
    tables = [Table(2, {t: np.arange(2)}, {0: keys.copy()}, {t: values}) for t in (0, 1)]
    distance = Distance.scaled(np.ones(2), np.ones(2))
    return BoxIndex(Forest.of(tables), tables, (np.zeros(2), np.ones(2)), distance)
