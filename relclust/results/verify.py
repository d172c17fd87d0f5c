"""Check a clustering again, against a fresh reading of the database."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pyarrow as pa

from relclust import limits
from relclust.arrays import Floats, Ints
from relclust.engine.prepared import Prepared
from relclust.errors import RelclustError
from relclust.oracle import Points
from relclust.results.fitted import Fitted
from relclust.solvers.certified.proof import holds
from relclust.solvers.measure import fits_sample, measure
from relclust.solvers.problem import Problem

_ROUNDING = 1e-9


def check_radius(fitted: Fitted, prepared: Prepared) -> tuple[Problem, Points]:
    """Raise unless the centers are surviving results, and the radius is theirs."""
    origin = fitted.origin
    if prepared.count != fitted.count:
        raise _rejected(f"the join has {prepared.count:,} results, not {fitted.count:,}")
    prepared.choose(origin.sources)
    centers = _locate(fitted, prepared, origin.center_ids, fitted.model.centers)
    listed = fitted.centers.remove_column(0)
    if centers is None or not _same_rows(prepared.results(origin.center_ids), listed):
        raise _rejected("its centers are not those results of the join")
    if centers.within(origin.removed_sets).any():
        raise _rejected("a center is a result of a removed row")
    by_sets = bool(origin.sources)
    over = len(centers) > fitted.k or fitted.outliers_used > fitted.z
    if (fitted.method == "auto" and over) or (
        by_sets and fitted.outliers_used != len(origin.removed_sets)
    ):
        raise _rejected("it uses more centers or outliers than it says")
    problem = Problem(prepared, fitted.k, fitted.outliers_used, by_sets, np.random.default_rng(0))
    claimed = fitted.radius / prepared.unit
    if not by_sets and problem.z > limits.LISTED:
        if not fits_sample(problem, centers, claimed):
            raise _rejected(f"the radius {fitted.radius:g} does not fit a fresh sample")
    else:
        true = measure(problem, centers, origin.removed_sets).radius
        if not (
            math.isclose(true, claimed, rel_tol=_ROUNDING) or (true < claimed and not fitted.exact)
        ):
            raise _rejected(f"the radius is {true * prepared.unit!r}, not {fitted.radius!r}")
    return problem, centers


def check_proof(fitted: Fitted, prepared: Prepared, problem: Problem) -> None:
    """Raise unless the proof holds and gives the lower bound."""
    proof = fitted.proof
    if not 0 <= fitted.lower_bound <= (proof.radius * prepared.unit if proof else 0):
        raise _rejected("its lower bound is not the one that its proof gives")
    if proof is None:
        return
    if proof.sample is not None and len(prepared.shards) != fitted.origin.shards:
        raise RelclustError(
            f"This proof rests on a sample drawn over {fitted.origin.shards} shards, and can be "
            "checked only on as many. Verify it on the cluster that fitted it."
        )
    witnesses = _locate(fitted, prepared, proof.witnesses.ids, proof.witnesses.coords)
    if witnesses is None or not np.array_equal(witnesses.sets, proof.witnesses.sets):
        raise _rejected("the witnesses of its proof are not results of the join")
    z = fitted.z if problem.by_sets else min(fitted.z, fitted.count - 1)
    if not holds(replace(proof, witnesses=witnesses), replace(problem, z=z)):
        raise _rejected("its proof of the lower bound does not hold")


def _locate(fitted: Fitted, prepared: Prepared, ids: Ints, coords: Floats) -> Points | None:
    """The results with these ids, if they are where the clustering says."""
    shape = len(coords), len(prepared.query.relations)
    found = prepared.locate(ids) if len(ids) and ids.shape == shape else None
    if found is None or found.coords.shape != coords.shape:
        return None
    pairs = zip(fitted.model.features, prepared.features, strict=True)
    moved = coords + np.array([float(old.origin - new.origin) for old, new in pairs])
    slack = _ROUNDING * fitted.radius / prepared.unit  # a mean may be summed in another order
    return found if np.all(np.abs(found.coords - moved) * prepared.weights <= slack) else None


def _same_rows(first: pa.Table, second: pa.Table) -> bool:
    if first.column_names != second.column_names or len(first) != len(second):
        return False
    pairs = zip(first.columns, second.columns, strict=True)  # Arrow holds that NaN is not NaN
    return all(a.equals(b) or repr(a.to_pylist()) == repr(b.to_pylist()) for a, b in pairs)


def _rejected(reason: str) -> RelclustError:
    return RelclustError(
        f"The clustering does not match the database: {reason}. Either the result was altered or "
        "the tables have changed. Fit it again."
    )
