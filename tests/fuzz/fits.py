"""A k-center fit with a random method and kind of outlier, and what must hold of every answer."""

import math
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

import relclust
from tests import plain
from tests.fuzz.expected import optimum_without_sets

METHODS = {  # the method and what its outliers are -> how often
    ("greedy", "results"): 10,
    ("rcro", "results"): 3,
    ("auto", "results"): 3,
    ("auto", "one relation"): 2,
    ("auto", "relations"): 1,
    ("rcto1", "one relation"): 2,
    ("rcto", "one relation"): 1,
    ("rcto", "relations"): 2,
}
BRUTE_FORCE = 14  # the most results on which the optimum is found
EPS = 0.1


@dataclass(frozen=True)
class Fit:
    result: relclust.Clustering
    distances: np.ndarray  # from each result of the plain join to each center
    left: np.ndarray  # see `shares_left`

    @property
    def survives(self):
        return self.left > 0

    @property
    def radius(self):
        return math.inf if self.result.radius is None else self.result.radius

    @property
    def nearest(self):
        return self.distances.min(axis=1)


def check_fit(scene, rng):
    method, kind = rng.choices(list(METHODS), list(METHODS.values()))[0]
    sources, outliers_from = draw_sources(scene, rng, kind)
    k, z = rng.randint(1, 3), rng.choice([0, 1, 1, 2, 2] if sources else [0, 1, 2, 5, 0.25])
    options = {"outliers_from": outliers_from, "method": method, "seed": rng.randrange(1000)}
    options |= {"rcto": {"trials": 3}, "auto": {"gap": rng.choice([0.02, 1, 1])}}.get(method, {})
    scene.log(f"-- result = join.cluster({k}, {z}, **{options})")
    result = scene.join.cluster(k, z, **options)
    z = math.floor(z * len(scene.expected)) if 0 < z < 1 else z
    assert (result.count, result.k, result.z, result.exact) == (len(scene.expected), k, z, True)
    assert len(result.centers) <= (math.ceil((2 + EPS) * k) if method == "rcto1" else k)
    assert result.outliers_used <= z * {"rcto1": 2, "rcto": len(sources)}.get(method, 1)
    fit = _check_answer(scene, result, sources)
    if (best := optimum(scene, k, z, sources)) is not None:
        assert result.lower_bound <= best + scene.slack
        factor = {"greedy": None if z else 2, "rcro": 4 * (1 + EPS), "rcto1": 10.5}.get(method)
        assert factor is None or result.radius <= factor * best + scene.slack
    if method == "auto" and not sources and options["gap"] < 1:
        for other in ("greedy", "rcro"):
            rival = scene.join.cluster(k, z, method=other, seed=options["seed"])
            assert result.radius <= rival.radius + scene.slack, f"{other} does better"
    return fit


def draw_sources(scene, rng, kind):
    """Pairs of a relation's position and a column or None, and how `outliers_from` says that."""
    relations = scene.query.relations
    if kind == "results":
        return [], None
    if kind == "relations" and rng.random() < 0.5:
        everything = [relation.name for relation in relations] if scene.query.wrapped else "*"
        if all(re.fullmatch(r"t\d", relation.sql) for relation in relations):
            everything = rng.choice([everything, "**"])
        return [(r, None) for r in range(len(relations))], everything
    chosen = rng.sample(range(len(relations)), min(len(relations), 2 if kind == "relations" else 1))
    columns = [None, None, "id" if "default_collation" in scene.database.settings else "s"]
    sources = [(r, rng.choice(columns)) for r in chosen]
    return sources, [relations[r].name + (f".{c}" if c else "") for r, c in sources]


def optimum(scene, k, z, sources):
    """By brute force, or None where the join is too large for that."""
    count = len(scene.expected)
    if count > BRUTE_FORCE:
        return None
    between = scene.between(slice(None))
    if not sources:
        return plain.optimum(between, k, z)
    sets = []
    for relation, column in sources:
        marks = scene.expected.marks(relation, column or "id")
        copies = {} if column else scene.copies(relation)
        for mark in set(marks) - {None}:
            sets.append((np.array([m == mark for m in marks]), copies.get(mark, 1)))
    return optimum_without_sets(between, k, z, sets)


def shares_left(scene, result, sources):
    """For each result, 1 if it uses no removed row and else 0.

    Identical rows are removed one by one. Their results look the same, so each gets the share left.
    """
    left = np.ones(len(scene.expected))
    # With preserve_identifier_case off, a view keeps its aliases in lower case.
    names = [relation.name.lower() for relation in scene.query.relations]
    assert set(map(str.lower, result.removed)) <= {names[relation] for relation, _ in sources}
    for name, rows in result.removed.items():
        relation = names.index(name.lower())
        assert not scene.fingerprints(rows) - scene.rows_of(relation), "a row is not the table's"
        gone, copies = Counter(rows["id"].to_pylist()), scene.copies(relation)
        shares = np.array([gone[id] / (copies[id] or 1) for id in scene.expected.marks(relation)])
        assert sum(rows["results_removed"].to_pylist()) == round(shares.sum())
        left *= 1 - shares
    return left


def _check_answer(scene, result, sources):
    expected, left = scene.expected, shares_left(scene, result, sources)
    survives = left == 1
    assert np.all(survives | (left == 0)), "to remove one of two identical rows gains nothing"
    assert result.centers.column_names == ["cluster_id", *expected.columns]
    centers = expected.positions(result.centers)
    assert expected.holds(result.centers, survives), "a center is a removed result"
    assert len(np.unique(scene.points[centers], axis=0)) == len(centers), "two centers coincide"
    fit = Fit(result, scene.between(centers), left)
    dropped = 0 if sources else result.outliers_used
    assert result.radius == scene.close_to(plain.radius_after(fit.nearest[survives], dropped))
    assert 0 <= result.lower_bound <= result.radius
    assert result.results_removed == (~survives).sum() + dropped < len(expected)
    check_farthest_rows(scene, result.outliers, fit.nearest, dropped)
    return fit


def check_farthest_rows(scene, table, nearest, n):
    """The table has the n results with the largest of these distances, in order."""
    listed = table["center_distance"].to_pylist()
    assert listed == scene.close_to(list(np.sort(nearest)[::-1][:n]))
    assert listed == scene.close_to(list(nearest[scene.expected.positions(table)]))
    assert scene.expected.holds(table), "a result is listed too often"
