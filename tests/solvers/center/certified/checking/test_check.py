"""The checks accept what is true, and refuse a proof with any part missing."""

import ast
import dataclasses
import itertools
import lzma
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

import relclust
from relclust.solvers.center.certified import checking
from relclust.solvers.center.certified.checking import cells
from relclust.solvers.center.certified.checking.assignment_check import (
    packed,
    relative_squares,
    tree_holds,
    unpacked,
)
from relclust.solvers.center.certified.proving import assignments

pytestmark = pytest.mark.filterwarnings("ignore:The removals take")


def free_optimum(points, k):
    """The least radius with centers anywhere, by trying every partition."""

    def enclosing(rows):
        own = points[list(rows)]
        inside = {"type": "ineq", "fun": lambda v: v[-1] - ((own - v[:-1]) ** 2).sum(axis=1)}
        return minimize(lambda v: v[-1], [*own.mean(axis=0), 9], constraints=inside, tol=1e-12).fun

    every = range(len(points))
    subsets = (rows for size in every for rows in itertools.combinations(every, size + 1))
    squares = {rows: enclosing(rows) for rows in subsets} | {(): 0.0}
    return np.sqrt(
        min(
            max(squares[tuple(i for i in every if labels[i] == c)] for c in range(k))
            for labels in itertools.product(range(k), repeat=len(points))
        )
    )


def walked(points, k, radius):
    """The tree that refutes the radius, or None."""
    walk = assignments.new_walk(k, len(points), 10**5)
    walk.squares[:] = relative_squares(cdist(points, points), radius)
    walk.counts[assignments.WITNESSES] = len(points)
    is_refuted = assignments.advance(walk, 1e9)[0] == assignments.REFUTED
    return unpacked(packed(walk.tree[:, : walk.counts[assignments.NODES]])) if is_refuted else None


@pytest.mark.parametrize("seed", range(6))
def test_a_tree_is_found_and_holds_just_below_the_optimum_and_not_above(seed):
    points, k = np.random.default_rng(seed).random((7, 2 + seed % 3)), 1 + seed % 3
    best, between = free_optimum(points, k), cdist(points, points)
    tree = walked(points, k, 0.995 * best)
    assert tree_holds(tree, between, 0.995 * best, k)
    assert not tree_holds(tree, between, 1.0001 * best, k)
    assert not tree_holds(tree, between, 0.995 * best, k + 1)
    assert walked(points, k, 1.0001 * best) is None


def test_no_branch_of_a_tree_can_be_left_out():
    points = np.random.default_rng(0).random((60, 4))
    between, radii = cdist(points, points), np.arange(0.7, 0.3, -0.01)
    radius, tree = next((r, t) for r in radii if (t := walked(points, 4, r)) is not None)
    assert tree.shape[1] > 10 and tree_holds(tree, between, radius, 4)
    assert not tree_holds(tree[:, :-1].copy(), between, radius, 4)
    for node in np.flatnonzero(tree[1]):
        cut = tree.copy()
        cut[1, node] &= cut[1, node] - 1
        assert not tree_holds(cut, between, radius, 4)
    assert unpacked("not a tree") is None


@pytest.mark.parametrize("seed", range(10))
def test_outliers_take_no_more_weight_from_cells_than_is_allowed_for(seed):
    rng = np.random.default_rng(seed)
    weights, counts, z = rng.random(9), rng.integers(1, 12, 9).astype(float), 8 + seed
    choices = np.array(list(itertools.product([0, 1], repeat=9)))
    most = (choices @ weights)[choices @ counts <= z].max()
    left = 2 * cells.allowed_ball(weights, counts, 2, z)
    assert weights.sum() - most - weights.max() <= left <= weights.sum() - most


@pytest.mark.parametrize(
    ("name", "field"),
    [
        ("branches", "branches"),
        ("assignments", "assignments"),
        ("teams", "assignments"),
        ("cells", "counts"),
    ],
)
def test_saved_proofs_still_hold(con, tmp_path, name, field):
    """Commit 1601822 saved these. `tests/released` has the kinds of proof that came before."""
    con.execute("""
        CREATE TABLE r AS SELECT i * 37 % 401 AS a, i * i % 397 AS b FROM range(400) t(i);
        CREATE TABLE s AS SELECT i * 91 % 389 AS c FROM range(300) t(i)
    """)
    saved, path = Path(__file__).parent / "saved" / f"{name}.json.xz", tmp_path / "model.json"
    path.write_bytes(lzma.decompress(saved.read_bytes()))
    model = relclust.load(path)
    assert getattr(model.proof, field) is not None and model.verify(con)
    model.proof = dataclasses.replace(model.proof, radius=1.01 * model.radius)
    with pytest.raises(relclust.RelclustError, match="proof of the lower bound does not hold"):
        model.verify(con)


def test_the_checks_import_nothing_that_searches_for_a_proof():
    inside = "relclust.solvers.center.certified."
    used = {
        f"{node.module}.{alias.name}".removeprefix(inside).split(".")[0]
        for path in Path(checking.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and f"{node.module}.".startswith(inside)
        for alias in node.names
    }
    assert used == {"checking", "proof"}
