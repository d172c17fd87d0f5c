"""Check a clustering again, against a fresh reading of the database."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base import limits
from relclust.base.arrays import Floats, Ints
from relclust.base.errors import RelclustError
from relclust.engine.objectives import OBJECTIVES
from relclust.engine.prepared import Prepared
from relclust.engine.remaining import Remaining
from relclust.results.checked import ROUNDING, Checked, rejected
from relclust.results.fitted import Fitted
from relclust.results.identity import Place, follow
from relclust.results.verify_cost import check_cost, check_free_centers
from relclust.solvers.center.certified.checking.check import holds
from relclust.solvers.center.measure import fits_sample, measure
from relclust.solvers.center.problem import Problem
from relclust.space.features import translated
from relclust.space.oracle import Points
from relclust.views.values import same_values, values

_LOOSE = 2e-7  # a sum that was rounded to FLOAT may land on its neighbour


def check_answer(fitted: Fitted, prepared: Prepared) -> Checked:
    """Raise unless the centers, and their radius or cost, hold on this reading of the data."""
    origin = fitted.origin
    if prepared.count != fitted.count:
        raise rejected(f"the join has {prepared.count:,} results, not {fitted.count:,}")
    prepared.choose(origin.sources)
    place = Place(origin.center_ids, origin.removed_sets, fitted.proof)
    place = follow(fitted._identity, prepared, place) if fitted._identity else place
    objective = OBJECTIVES[fitted.objective]
    check_centers = _check_real_centers if objective.centers_are_results else check_free_centers
    centers = check_centers(fitted, prepared, place)
    if objective.mean_power is None:
        return _check_radius(fitted, prepared, place, centers)
    return check_cost(fitted, prepared, place, centers, objective.mean_power)


def _check_real_centers(fitted: Fitted, prepared: Prepared, place: Place) -> Points:
    """Find the centers in this reading of the join. They must be results that were not removed."""
    centers = _locate(fitted, prepared, place.center_ids, fitted.model.centers)
    listed, loose = fitted.centers.remove_column(0), prepared.recomputed_outputs()
    if centers is None or not _same_rows(prepared.results(place.center_ids), listed, loose):
        raise rejected("its centers are not those results of the join")
    if centers.within(place.removed_sets).any():
        raise rejected("a center is a result of a removed row")
    return centers


def _check_radius(fitted: Fitted, prepared: Prepared, place: Place, centers: Points) -> Checked:
    """Check an answer whose cost is a radius: it keeps to k and z, and the centers give it."""
    origin, radius = fitted.origin, fitted.radius or 0.0
    by_sets = bool(origin.sources)
    over = len(centers) > fitted.k or fitted.outliers_used > fitted.z
    if (fitted.method == "auto" and over) or (
        by_sets and fitted.outliers_used != len(origin.removed_sets)
    ):
        raise rejected("it uses more centers or outliers than it says")
    problem = Problem(prepared, fitted.k, fitted.outliers_used, by_sets, np.random.default_rng(0))
    claimed = radius / prepared.unit
    if not by_sets and problem.z > limits.LISTED:
        if not fits_sample(problem, centers, claimed):
            raise rejected(f"the radius {radius:g} does not fit a fresh sample")
    else:
        true = measure(problem, centers, place.removed_sets).radius
        drift = 2 * fitted._drift / prepared.unit
        is_same = math.isclose(true, claimed, rel_tol=ROUNDING, abs_tol=drift)
        if not (is_same or (true < claimed and not fitted.exact)):
            raise rejected(f"the radius is {true * prepared.unit!r}, not {fitted.radius!r}")
    if fitted.cost != radius:
        raise rejected("its cost is not its radius")
    return Checked(problem, centers, place)


def check_proof(fitted: Fitted, prepared: Prepared, checked: Checked) -> None:
    """Raise unless the proof holds and gives the lower bound."""
    proof, problem = checked.place.proof, checked.problem
    if not 0 <= fitted.lower_bound <= (proof.radius * prepared.unit if proof else 0):
        raise rejected("its lower bound is not the one that its proof gives")
    if proof is None:
        return
    if proof.sample is not None and len(prepared.shards) != fitted.origin.shards:
        raise RelclustError(
            f"This proof rests on a sample drawn over {fitted.origin.shards} shards, and can be "
            "checked only on as many. Verify it on the cluster that fitted it."
        )
    witnesses = _locate(fitted, prepared, proof.witnesses.ids, proof.witnesses.coords)
    if witnesses is None or not np.array_equal(witnesses.sets, proof.witnesses.sets):
        raise rejected("the witnesses of its proof are not results of the join")
    z = fitted.z if problem.by_sets else min(fitted.z, fitted.count - 1)
    if fitted._is_cleaned:
        if witnesses.within(checked.place.removed_sets).any():
            raise rejected("a witness of its proof is a result of a removed row")
        rest = Remaining.of(prepared, checked.place.removed_sets)
        problem, z = replace(problem, oracle=rest, by_sets=False), 0
    drift = 2 * fitted._drift / prepared.unit
    widths = proof.widths
    if widths is not None:
        widths = np.where(widths >= 0, widths + drift, widths)
    radius = max(0.0, proof.radius - 2 * drift)
    if holds(
        replace(proof, witnesses=witnesses, radius=radius, widths=widths), replace(problem, z=z)
    ):
        return
    if proof.sample is not None and checked.place.has_moved:
        raise RelclustError(
            "The centers and the radius hold. But the lower bound is statistical, and rests on a "
            "sample that depends on the order of the rows, which has changed. Fit it again."
        )
    raise rejected("its proof of the lower bound does not hold")


def _locate(fitted: Fitted, prepared: Prepared, ids: Ints, coords: Floats) -> Points | None:
    """Find the results with these ids. Give None unless they are where the clustering says."""
    shape = len(coords), len(prepared.query.relations)
    found = prepared.locate(ids) if len(ids) and ids.shape == shape else None
    if found is None or found.coords.shape != coords.shape:
        return None
    now = translated(found.coords, prepared.features, fitted.model.features)
    # A mean that fills a gap may be summed in another order.
    slack = (ROUNDING * (fitted.radius or 0.0) + fitted._drift) / prepared.unit
    return found if np.all(prepared.distance.gaps(now - coords) <= slack) else None


def _same_rows(first: pa.Table, second: pa.Table, loose: list[str]) -> bool:
    """Are the tables equal?

    The columns `loose` are recomputed, and may differ in their last bits.
    """
    if first.column_names != second.column_names or len(first) != len(second):
        return False
    for name, a, b in zip(first.column_names, first.columns, second.columns, strict=True):
        if pa.types.is_timestamp(a.type) and pa.types.is_timestamp(b.type) and a.type.tz:
            a = a.cast(b.type)  # the same instants, read in another time zone
        if not same_values(a, b) and not _same(values(a), values(b), name in loose):
            return False
    return True


def _same(first: Any, second: Any, is_loose: bool) -> bool:
    """Compare as == does, except that NaN equals NaN, and that loose floats need only be close."""
    if isinstance(first, dict) and isinstance(second, dict):
        first, second = list(first.items()), list(second.items())
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        pairs = zip(first, second, strict=False)
        return len(first) == len(second) and all(_same(a, b, is_loose) for a, b in pairs)
    if isinstance(first, float) and isinstance(second, float):
        slack = _LOOSE if is_loose else 0.0
        return repr(first) == repr(second) or math.isclose(
            first, second, rel_tol=slack, abs_tol=slack / 100
        )
    return bool(first == second)
