"""`cso` and `gcso` keep their stated factors, against brute force and published optima."""

import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import relclust
from datasets import published
from tests import plain


def small_points(rng):
    """Clusters with strays, uniform points, or so few places that the optimum is often 0."""
    n, kind = int(rng.integers(4, 13)), rng.integers(3)
    if kind == 0:
        return 10.0 * rng.integers(0, 3, (n, 2)) + rng.normal(size=(n, 2)) * rng.choice([0.1, 1])
    return rng.random((n, 2)) if kind == 1 else rng.integers(0, 2, (n, 2)) * 1.0


def check(result, between, sets, k, z, factors):
    best = plain.optimum(between, k, z, sets)
    kept = np.setdiff1d(np.arange(len(between)), [i for s in result.removed for i in sets[s]])
    assert set(result.centers) <= set(kept)
    assert result.radius == pytest.approx(between[np.ix_(result.centers, kept)].min(axis=0).max())
    assert len(result.centers) <= math.floor(factors[0] * k)
    assert len(result.removed) <= factors[1] * z
    assert result.radius <= factors[2] * best * (1 + 1e-6)
    assert result.lower_bound <= best * (1 + 1e-12)
    return best


def frequency(sets):
    return max(1, np.bincount([i for members in sets for i in members] or [0]).max())


@pytest.mark.parametrize("method", ["lp", "coreset", "auto"])
def test_cso_against_brute_force(method):
    optima = []
    for seed in range(250):
        rng = np.random.default_rng(seed)
        points, k, z = small_points(rng), int(rng.integers(1, 4)), int(rng.integers(0, 3))
        metric = ["euclidean", "cityblock", "precomputed"][seed % 3]
        between = cdist(points, points, metric.replace("precomputed", "chebyshev"))
        if method == "coreset":
            sets = plain.groups([v if v >= 0 else None for v in rng.integers(-1, 5, len(points))])
        else:
            sets = [np.flatnonzero(rng.random(len(points)) < 0.25).tolist() for _ in range(5)]
        given = between if metric == "precomputed" else points
        result = relclust.cso(given, sets, k, z, metric=metric, method=method)
        factors = {"lp": (2, 2 * frequency(sets), 2), "coreset": (2, 2, 10.5), "auto": (1, 1, 1.02)}
        optima.append(check(result, between, sets, k, z, factors[method]))
    assert 10 < optima.count(0) < 200


@pytest.mark.parametrize("method", ["mwu", "coreset", "auto"])
def test_gcso_against_brute_force(method):
    optima = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        points, k, z = small_points(rng), int(rng.integers(1, 4)), int(rng.integers(0, 3))
        if method == "coreset":
            cuts = np.unique(rng.choice(points[:, 0], 5))
            ends = zip(cuts, [*np.nextafter(cuts[1:], -np.inf), np.inf], strict=True)
            boxes = np.array([[[low, -np.inf], [high, np.inf]] for low, high in ends])
        else:
            boxes = np.sort(points[rng.integers(len(points), size=(5, 2))], axis=1)
        inside = ((boxes[:, :1] <= points) & (points <= boxes[:, 1:])).all(axis=2)
        sets = [np.flatnonzero(row).tolist() for row in inside]
        result = relclust.gcso(points, boxes, k, z, eps=0.5, method=method)
        factors = {"mwu": (2.5, 2 * frequency(sets), 2.5), "coreset": (2.5, 2, 10.5)}
        between = cdist(points, points)
        optima.append(check(result, between, sets, k, z, factors.get(method, (1, 1, 1.02))))
    assert 10 < optima.count(0) < 160


@pytest.mark.parametrize("method", ["auto", "lp", "coreset"])
def test_a_scattered_source_is_removed(method):
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(size=(300, 2)), rng.uniform(-500, 500, (20, 2))])
    labels = [f"sensor {i % 10}" for i in range(300)] + ["broken"] * 20
    result = relclust.cso(points, labels, 2, 1, method=method)
    assert "broken" in result.removed and result.radius < 10


def test_sets_as_masks_and_as_a_pandas_column():
    import pandas as pd

    points = np.array([0, 1, 2, 50, 70])
    for sets in ([points == 50, points == 70], pd.Series([None] * 3 + ["a", "b"], dtype="string")):
        assert relclust.cso(points, sets, 1, 2).radius == 1


def test_a_callable_metric():
    result = relclust.cso([0, 1, 2, 50], [[3]], 1, 1, metric=lambda a, b: 3 * abs(a - b).sum())
    assert (result.centers.tolist(), result.removed.tolist(), result.radius) == ([1], [0], 3)


@pytest.mark.parametrize("name", published.PMED)
def test_published_graphs(name):
    path = published.fetched(f"orlib/{name}.txt") or pytest.skip("OR-Library was not fetched")
    (between, k), best = published.read_pmed(path), published.PMED[name]
    result = relclust.cso(between, [], k, 0, metric="precomputed", method="lp")
    assert len(result.centers) <= 2 * k and result.radius <= 2 * best
    assert 0.9 * best < result.lower_bound <= best
    result = relclust.cso(between, [], k, 0, metric="precomputed")
    assert result.lower_bound <= best <= result.radius <= 1.02 * best


SQUARE = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])


@pytest.mark.parametrize(
    ("points", "sets", "options", "message"),
    [
        (SQUARE, [[0, 1], [1, 2]], {"method": "coreset"}, "0 and 1 overlap in point 1"),
        (SQUARE, [[4]], {}, "indices from 0 to 3"),
        (SQUARE, [0, 1], {}, "2 labels for 4 points"),
        (SQUARE, [], {"metric": "precomputed"}, "must be square"),
        ([[0, np.inf], [np.inf, 0]], [], {"metric": "precomputed"}, "must be finite"),
        ([[0, 1], [2, 0]], [], {"metric": "precomputed"}, "must be symmetric"),
        (SQUARE, [], {"metric": "nonsense"}, "'nonsense' failed"),
        (SQUARE, [], {"method": "mwu"}, "Choose from: auto, lp, coreset"),
        ([[0, np.nan]], [], {}, "Point 0 of X is not finite"),
        (np.zeros((2001, 1)), [], {"method": "lp"}, "past the limit of 2,000"),
    ],
)
def test_cso_refuses(points, sets, options, message):
    with pytest.raises(relclust.RelclustError, match=message):
        relclust.cso(points, sets, 1, 1, **options)


@pytest.mark.parametrize(
    ("boxes", "method", "message"),
    [
        ([[[0, 1], [1, 0]]], "mwu", "Box 0 has its lower corner above its upper in dimension 1"),
        ([[0, 1]], "auto", r"shape \(m, 2, 2\)"),
        ([[[0, 0], [1, 1]], [[0, 0], [0, 0]]], "coreset", "needs disjoint boxes"),
    ],
)
def test_gcso_refuses(boxes, method, message):
    with pytest.raises(relclust.RelclustError, match=message):
        relclust.gcso(SQUARE, boxes, 1, 1, method=method)
