"""Proofs by assignments and by counted cells: never above the optimum, and checked on their own."""

import copy
import dataclasses
import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import relclust
from relclust.base import limits
from relclust.solvers.center.certified import radius_search, scouting, search
from relclust.solvers.center.certified.finding import improve
from relclust.solvers.center.certified.starting import first_answer
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import LeastCovered
from tests import plain

pytestmark = pytest.mark.filterwarnings("ignore:The removals take")


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(search, "DEFAULT_WORK", 6e7)
    for module, name in (
        (first_answer, "FEW_RESULTS"),
        (radius_search, "_BRANCHED"),
        (improve, "_LARGE"),
    ):
        monkeypatch.setattr(module, name, 0)


def grid(seed):
    """A dense join, whose results are few enough for brute force."""
    rng = np.random.default_rng(seed)
    x, y = (np.linspace(0, 1, 6) + rng.normal(0, 0.03, 6) for _ in range(2))
    points = np.array(list(itertools.product(x, y)))
    return {"a": {"x": x}, "b": {"y": y}}, points


@pytest.mark.parametrize(("z", "sources"), [(0, None), (1, None), (1, "a"), (1, "*")])
@pytest.mark.usefixtures("on_both_paths")
def test_assignments_prove_no_more_than_is_true(z, sources, as_if_large, monkeypatch):
    monkeypatch.setattr(
        "relclust.solvers.center.certified.proving.lp_bound.LpProver.step", lambda *_: False
    )
    rows = {"a": [np.arange(36) // 6 == i for i in range(6)]}
    rows["*"] = rows["a"] + [np.arange(36) % 6 == i for i in range(6)]
    removals = rows.get(sources, np.eye(36, dtype=bool) if z else [np.zeros(36, bool)])
    kinds = []
    for seed in range(4):
        (source, points), k = grid(seed), 1 + seed % 3
        result = relclust.cluster(source, "FROM a, b", k, z, outliers_from=sources, scale="none")
        kept = (points[~gone] for gone in removals)
        best = min(plain.optimum(cdist(rest, rest), k, 0) for rest in kept)
        assert result.lower_bound <= best <= result.radius * (1 + 1e-9) and result.verify()
        kinds.append(result.proof.assignments is not None)
    assert any(kinds)


def refuses(result, **changes):
    forged = copy.copy(result)
    forged.proof = dataclasses.replace(result.proof, **changes)
    with pytest.raises(relclust.RelclustError, match="proof of the lower bound does not hold"):
        forged.verify()


def cube(rows, seed=0):
    a, b, c, d = np.random.default_rng(seed).random((4, rows))
    return {"r": {"a": a, "b": b}, "s": {"c": c, "d": d}}


@pytest.mark.parametrize("z", [0, 2])
def test_a_dense_join_gets_a_close_proof_that_survives_its_file(z, tmp_path, monkeypatch):
    monkeypatch.setattr(search, "DEFAULT_WORK", 4e8)
    source = cube(20_000)
    result = relclust.cluster(source, "FROM r, s", 4, z, outliers_from="*" if z else None)
    assert result.proof.assignments and result.radius <= 1.05 * result.lower_bound
    result.save(tmp_path / "model.json")
    assert relclust.load(tmp_path / "model.json").verify(source)
    witnesses = result.proof.witnesses
    refuses(result, radius=result.radius)
    refuses(result, assignments=result.proof.assignments[:-12])
    refuses(result, witnesses=witnesses[: -(z + 1)])
    if z:  # a team of one result, which a single removal takes
        refuses(result, witnesses=witnesses[np.arange(len(witnesses)) // (z + 1) * (z + 1)])


@pytest.mark.parametrize("share", [0.05, 0.3])
def test_cells_prove_no_more_than_is_true(share, monkeypatch):
    """Results pile up on 36 places, which brute force can choose among."""
    monkeypatch.setattr(search, "DEFAULT_WORK", 2e8)
    rng = np.random.default_rng(1)
    places, sizes = rng.random((36, 2)), rng.integers(1, 6, 36)
    x, y = np.repeat(places, sizes, axis=0).T
    source = {"a": {"x": x, "y": y}, "b": {"n": range(500)}}
    result = relclust.cluster(source, "SELECT x, y FROM a, b", 2, share, scale="none")
    between, kept = cdist(places, np.column_stack([x, y])), len(x) - 1 - result.z // 500
    pairs = itertools.combinations(between, 2)
    best = min(np.sort(np.minimum(*pair))[kept] for pair in pairs)
    assert result.proof.counts is not None and result.verify()
    assert 0.8 * best < result.lower_bound <= best <= result.radius * (1 + 1e-9)


def test_a_share_of_a_large_join_has_a_certain_bound(tmp_path, monkeypatch):
    monkeypatch.setattr(search, "DEFAULT_WORK", 3e8)
    monkeypatch.setattr(limits, "LISTED", 1000)
    x, y = np.random.default_rng(0).random((2, 400))
    source = {"a": {"x": x}, "b": {"y": y}}
    result = relclust.cluster(source, "FROM a, b", 1, 0.25, scale="none")
    proof, best = result.proof, np.sqrt(0.75 / np.pi)  # a disc holds the rest of the square
    assert proof.sample is None and 0.6 * best < result.lower_bound < best
    away = cdist(list(itertools.product(x, y)), proof.witnesses.coords)
    nearest = away.argmin(axis=1)
    inside = nearest[away.min(axis=1) <= proof.widths[nearest]]
    assert np.all(proof.counts <= np.bincount(inside))
    result.save(tmp_path / "model.json")
    assert relclust.load(tmp_path / "model.json").verify(source)
    refuses(result, counts=proof.counts * 50)
    refuses(result, widths=proof.widths * 0.7)
    refuses(result, radius=result.radius)


@pytest.mark.usefixtures("on_both_paths")
def test_witnesses_are_sought_where_the_outliers_alone_cover_the_lp():
    with relclust.Join({"t": {"x": np.arange(40.0)}}, "FROM t", scale="none") as join:
        problem = Problem(join._prepared, 1, 0, False, np.random.default_rng(0))
        no_balls = LeastCovered(np.empty((0, 1)), weights=np.empty(0), reach=4.0, floor=-0.5)
        found = np.sort(scouting.least_covered(problem, no_balls, set()).coords[:, 0])
    assert len(found) > 1 and np.diff(found).min() > 2
