"""Check an answer whose cost is a mean, as in k-means, on a fresh reading of the database."""

from __future__ import annotations

import math

import numpy as np

from relclust.engine.means import measured
from relclust.engine.prepared import Prepared
from relclust.results.checked import ROUNDING, Checked, rejected
from relclust.results.fitted import Fitted
from relclust.results.identity import Place, moments_of
from relclust.results.new_rows import coordinates
from relclust.solvers.center.problem import Problem
from relclust.solvers.means.fit import free_points
from relclust.solvers.means.task import Task
from relclust.solvers.means.trimming import Budget
from relclust.space.features import translated
from relclust.space.kinds import NUMBER
from relclust.space.oracle import Points
from relclust.space.places import RADIUS

_SUMMED = 1e-12  # relative; what another order of summing does to a mean
_MICROSECOND = 1e-6  # to which times are rounded in a table
_ERRORS = 6  # standard errors; a true cost is farther from its estimate once in 500 million
_SEED = 2**40 + 1  # of the fresh sample, which must not be that of a fit


def check_free_centers(fitted: Fitted, prepared: Prepared, place: Place) -> Points:
    """Centers that are not results, in the coordinates of this reading of the join.

    No row vouches for them, so the features' means and spreads must show that it is the same data.
    """
    before = fitted._identity.moments if fitted._identity else None
    now = moments_of(prepared)
    if (
        before is None
        or before.shape != now.shape
        or np.any(np.abs(now - before) > ROUNDING * now[:, 1:] + _SUMMED * np.abs(now))
    ):
        raise rejected("the means or spreads of its features are not those of the join")
    points = coordinates(fitted.centers, fitted.model.features)
    own_units = _SUMMED * np.abs(points + [float(f.origin) for f in fitted.model.features])
    own_units += [_MICROSECOND * (f.kind is not NUMBER) for f in fitted.model.features]
    own_units += [_SUMMED * RADIUS * bool(f.place) for f in fitted.model.features]
    if points.shape != fitted.model.centers.shape or np.any(
        np.abs(points - fitted.model.centers) > own_units
    ):
        raise rejected("its table of centers is not the one that it predicts with")
    coords = translated(fitted.model.centers, fitted.model.features, prepared.features)
    return free_points(coords, len(prepared.query.relations), len(prepared.sources))


def check_cost(
    fitted: Fitted, prepared: Prepared, place: Place, centers: Points, power: int
) -> Checked:
    """Measure the centers on a fresh sample. Raises unless both costs agree within their errors."""
    by_sets, used = bool(fitted.origin.sources), fitted.outliers_used
    if len(centers) > fitted.k or used > fitted.z or (by_sets and used != len(place.removed_sets)):
        raise rejected("it uses more centers or outliers than it says")
    left = prepared.tally(place.removed_sets)[1]
    if by_sets and left != fitted.count - fitted.results_removed:
        raise rejected(f"its removals leave {left:,} results")
    task = Task(prepared, fitted.k, power, Budget(used, by_sets), np.random.default_rng(_SEED))
    found = measured(prepared, task, centers, place.removed_sets)
    # Summed in another order, a subquery may move each distance by the drift.
    slack = (found.cost ** (1 / power) + 2 * fitted._drift) ** power - found.cost
    stated_error = 0.0 if fitted.exact else fitted.cost_error
    slack += _ERRORS * math.hypot(found.cost_error, stated_error) + ROUNDING * found.cost
    if not abs(found.cost - fitted.cost) <= slack < math.inf:
        raise rejected(f"the cost is {found.cost:.6g}, not {fitted.cost:.6g}")
    radius, claimed = (found.radius or 0.0) * prepared.unit, fitted.radius or 0.0
    is_same = math.isclose(radius, claimed, rel_tol=ROUNDING, abs_tol=2 * fitted._drift)
    if not is_same and fitted.confidence == 1:
        raise rejected(f"its outliers begin at {radius!r}, not {claimed!r}")
    problem = Problem(prepared, fitted.k, used, by_sets, task.rng)
    return Checked(problem, centers, place)
