"""Call the kernels that only a large join reaches, so that they can be compiled ahead."""

from __future__ import annotations

import numpy as np

from relclust.solvers.center.certified.checking import assignment_check
from relclust.solvers.center.certified.finding import free_centers
from relclust.solvers.center.certified.proving import assignments

KERNELS_OF_LARGE_JOINS = free_centers._descend, assignments.advance, assignment_check._follow


def call_kernels_of_large_joins() -> None:
    """Call each on two witnesses, in the order in which a fit needs them."""
    apart = 1 - np.eye(2)
    free_centers.descended(apart, apart[:1], free_centers.FINE, free_centers.FINE)
    assignments.advance(assignments.new_walk(1, 2, 2), 0.0)
    assignment_check.tree_holds(np.zeros((2, 1), np.uint16), apart, 1.0, 1)
