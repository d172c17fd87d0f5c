"""Keep hold of the rows that an answer names, though their positions change.

Ids are positions, which a checkpoint or a rewrite shifts. So an answer also keeps what each of its
rows holds. That is only a means to find them: whatever is found is then checked in full.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.engine.prepared import Prepared
from relclust.solvers.center.certified.proof import Branch, Proof
from relclust.solvers.center.problem import Solution
from relclust.space.oracle import SOURCES, Points
from relclust.space.signatures import Signatures

_SUMMING = 1e-11  # relative; how far a sum of doubles may move when its terms change order
_CANCELLED = 100  # a difference of sums is as uncertain as its terms, which may be much larger
_MOST_DRIFT = 1e-4  # of the radius, so that huge values never make a check vacuous


@dataclass(frozen=True)
class Identity:
    rows: tuple[Signatures, ...]  # by relation: those of centers, witnesses and removals
    members: Ints  # for each removed set, one of its rows
    listed: dict[str, Ints]  # by alias, the id of each row of `removed`
    drift: float  # the distance by which a subquery's sums may differ on its next run
    moments: Floats | None = None  # see `moments_of`

    @classmethod
    def of(cls, content: dict[str, Any]) -> Identity:
        """From its form in a model file."""
        rows = []
        for part in content["rows"]:
            ids, floats = np.array(part["ids"], np.int64), np.array(part["floats"], np.float64)
            floats = floats if len(ids) else floats.reshape(0, 0)
            rows.append(Signatures(ids, np.array(part["hashes"], np.int64), floats))
        moments = content.get("moments") and np.array(content["moments"], np.float64)
        listed = {alias: np.array(ids, np.int64) for alias, ids in content["listed"].items()}
        return cls(
            tuple(rows), np.array(content["members"], np.int64), listed, content["drift"], moments
        )


@dataclass(frozen=True)
class Place:
    """An answer's ids in one reading of the data."""

    center_ids: Ints
    removed_sets: tuple[int, ...]
    proof: Proof | None
    listed: dict[str, Ints] | None = None
    has_moved: bool = False


def identify(
    prepared: Prepared, solution: Solution, proof: Proof | None, listed: dict[int, Ints]
) -> Identity:
    """`listed` has the removed rows of each relation."""
    named = solution.centers + proof.witnesses if proof else solution.centers
    rows = []
    for r, column in enumerate(named.ids.T):
        ids = np.unique(np.concatenate([column, listed.get(r, column[:0])]))
        rows.append(prepared.signatures(r, "id", ids[ids >= 0]))
    aliases = {prepared.query.relations[r].alias: ids for r, ids in listed.items()}
    members = _members(prepared, solution.removed, listed)
    moments = moments_of(prepared) if (solution.centers.ids < 0).all() else None
    return Identity(tuple(rows), members, aliases, _drift(prepared, solution), moments)


def moments_of(prepared: Prepared) -> Floats:
    """Each feature's exact mean and spread. They show a change that a sample would miss."""
    rows = []
    for feature, found in zip(prepared.features, prepared.statistics, strict=True):
        rows.append([found.mean + feature.origin, found.deviation])
        if found.tallies is not None:  # the numbers of a category's values mean nothing
            rows[-1] = [found.tallies.max(), float(np.linalg.norm(found.tallies / found.weight))]
    return np.array(rows)


def follow(identity: Identity, prepared: Prepared, was: Place) -> Place:
    """Where the answer is now. If some of its rows are gone, the ids stay, for checks to fail."""
    if len(identity.rows) != len(prepared.query.relations):
        return was
    now = []
    for r, rows in enumerate(identity.rows):
        found: Ints | None = rows.ids
        if len(rows.ids) and not rows.are_at(prepared.signatures(r, "id", rows.ids)):
            found = rows.found_among(prepared.signatures(r, "hash", np.unique(rows.hashes)))
        if found is None:
            return was
        now.append(found)

    def moved(r: int, ids: Ints) -> Ints:
        old = identity.rows[r].ids
        spots = np.searchsorted(old, ids)
        return np.where(np.append(old, -1)[spots] == ids, np.append(now[r], -1)[spots], ids)

    def results(ids: Ints) -> Ints:
        ids = ids.reshape(-1, len(now))
        return np.column_stack([moved(r, column) for r, column in enumerate(ids.T)])

    aliases = [relation.alias for relation in prepared.query.relations]
    members = np.full((len(was.removed_sets), len(aliases)), -1)
    sources = np.array(was.removed_sets, np.int64) % SOURCES
    for s, source in enumerate(prepared.sources):
        members[sources == s, source.relation] = identity.members[sources == s]
    removed = prepared.set_keys(results(members))[np.arange(len(sources)), sources]
    proof = was.proof
    if proof is not None:
        ids = results(proof.witnesses.ids)
        proof = _moved_proof(proof, Points(proof.witnesses.coords, ids, prepared.set_keys(ids)))
    return Place(
        results(was.center_ids),
        tuple(removed.tolist()),
        proof,
        {alias: moved(aliases.index(alias), ids) for alias, ids in identity.listed.items()},
        any(not np.array_equal(a.ids, b) for a, b in zip(identity.rows, now, strict=True)),
    )


def _members(prepared: Prepared, sets: Sequence[int], listed: dict[int, Ints]) -> Ints:
    member: dict[int, int] = {}
    for s, source in enumerate(prepared.sources):
        rows = listed[source.relation]
        ids = np.full((len(rows), len(prepared.query.relations)), -1)
        ids[:, source.relation] = rows
        member |= zip(prepared.set_keys(ids)[:, s].tolist(), rows.tolist(), strict=True)
    return np.array([member.get(key, key // SOURCES) for key in sets], np.int64)


def _drift(prepared: Prepared, solution: Solution) -> float:
    columns = prepared.recomputed_outputs()
    varies = np.array([feature.column in columns for feature in prepared.features])
    sizes = np.abs(solution.centers.coords).max(axis=0) * prepared.distance.weights
    radius = solution.radius if math.isfinite(solution.radius) else 0.0
    sizes += _CANCELLED * radius
    drift = _SUMMING * float(np.linalg.norm(sizes[varies]))
    if drift:
        drift = min(drift, _MOST_DRIFT * (radius or _least_gap(prepared, solution)))
    return prepared.unit * drift


def _least_gap(prepared: Prepared, solution: Solution) -> float:
    """For a radius of 0: from a center to another or to an outlier, or a feature's span."""
    others = solution.centers + solution.farthest if solution.farthest else solution.centers
    spans = prepared.distance.gaps(
        np.array([found.high - found.low for found in prepared.statistics])
    )
    gaps = (np.sqrt(prepared.distance.squares(others.coords, c)) for c in solution.centers.coords)
    least = min(found[found > 0].min(initial=math.inf) for found in chain([spans], gaps))
    return float(least) if least < math.inf else 1 / prepared.unit


def _moved_proof(proof: Proof, witnesses: Points) -> Proof:
    if witnesses.sets.shape != proof.witnesses.sets.shape:
        return proof
    before, after = (points.sets.ravel().tolist() for points in (proof.witnesses, witnesses))
    keys = dict(zip(before, after, strict=True))

    def moved(node: Branch | Floats) -> Branch | Floats:
        if not isinstance(node, Branch):
            return node
        key = node.set if node.set is None else keys.get(node.set, node.set)
        return Branch(node.center, key, moved(node.taken), moved(node.refused))

    branches = proof.branches and moved(proof.branches)
    assert branches is None or isinstance(branches, Branch)
    return replace(proof, witnesses=witnesses, branches=branches)
