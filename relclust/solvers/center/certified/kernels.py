"""Call the kernels of "auto" that are not the index's, so that they can be compiled ahead."""

from __future__ import annotations

import numpy as np

from relclust.solvers.center.certified.checking import assignment_check
from relclust.solvers.center.certified.finding import free_centers, swaps
from relclust.solvers.center.certified.proving import assignments
from relclust.space import distance

KERNELS_OF_SOLVER = (
    free_centers._descend,
    distance._add_squares,
    assignments.advance,
    swaps._search,
    assignment_check._follow,
)


def call_kernels_of_solver() -> None:
    """Call each on two witnesses, in about the order in which a fit needs them.

    The first has no stand-in in NumPy. Once it has run, the others do not use theirs.
    """
    apart, none = 1 - np.eye(2), np.empty((1, 0), np.int64)
    free_centers.descended(apart, apart[:1], free_centers.FINE, free_centers.FINE)
    distance._add_squares(apart, apart, np.ones(2), np.ones(2), np.zeros((2, 2)))
    assignments.advance(assignments.new_walk(1, 2, 2), 0.0)
    swaps.swap_search(np.ones((1, 1), bool), none, none, (np.zeros(1, np.int64), ()), (1, 0), 0, 0)
    assignment_check.tree_holds(np.zeros((2, 1), np.uint16), apart, 1.0, 1)
