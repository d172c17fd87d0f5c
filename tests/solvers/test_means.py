"""k-means and k-median, against planted groups, the listed join and scikit-learn."""

import numpy as np
import pyarrow as pa
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

import relclust
from relclust.solvers.means import fit, task
from relclust.solvers.means.measure import _shared_out
from tests import plain, schemas

pytestmark = pytest.mark.filterwarnings("ignore:The removals take")
POWERS = {"means": 2, "median": 1}
QUERY = "SELECT x, y FROM a JOIN b USING (store)"
SPOTS = np.array([[0, 0], [30, 0], [0, 30]])


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    """So that joins of a few thousand results are sampled, and quickly."""
    monkeypatch.setattr(task, "SAMPLE", 4000)
    monkeypatch.setattr(fit, "_CORESET", 1000)


def planted(seed, rows, spots=SPOTS):
    """Each store is in one group. Its rows of `a` give x, and its rows of `b` give y."""
    rng = np.random.default_rng(seed)
    stores, tables = np.arange(rows) % (10 * len(spots)), {}
    for name, feature, places in ("a", "x", spots[:, 0]), ("b", "y", spots[:, 1]):
        tables[name] = {
            "n": np.arange(rows),
            "store": stores,
            "maker": rng.integers(0, 40, rows),
            feature: places[stores % len(spots)] + rng.normal(size=rows),
        }
    return tables


def listed(con, tables):
    for name, table in tables.items():
        con.register(name, pa.table(table))
    return plain.matrix(con.sql(QUERY).to_arrow_table(), ["x", "y"])


def assert_found(result, spots=SPOTS):
    assert len(result.centers) == len(spots)
    assert cdist(spots, plain.matrix(result.centers, ["x", "y"])).min(axis=1).max() < 0.7


@pytest.mark.parametrize("objective", POWERS)
@pytest.mark.parametrize("rows", [150, 1500], ids=["listed", "sampled"])
@pytest.mark.parametrize("far", [200, 1e7])
@pytest.mark.parametrize("kind", ["results", "a", "*", "a.maker"])
def test_planted_groups_survive_and_just_the_wild_go(objective, rows, far, kind):
    tables, wild = planted(rows + int(far), rows), {"a": [3, 40, 77], "b": [11, 95] * (kind == "*")}
    if kind == "a.maker":
        tables["a"]["maker"][wild["a"]] = [100, 100, 101]
    tables["a"]["x"][wild["a"]] = far * np.array([1, -2, 50])
    tables["b"]["y"][wild["b"]] = far * np.array([3, -1])[: len(wild["b"])]
    z = {"results": 3 * rows // 30, "a": 3, "*": 5, "a.maker": 2}[kind]
    options = {"outliers_from": None if kind == "results" else kind, "objective": objective}
    result = relclust.cluster(tables, QUERY, 3, z, scale="none", seed=rows, **options)
    assert_found(result)
    if kind == "results":
        assert np.abs(result.outliers["x"]).min() >= far and len(result.outliers) == z
        assert 2 < result.radius < 7
    else:
        assert {a: r["n"].to_pylist() for a, r in result.removed.items()} == {
            a: n for a, n in wild.items() if n
        }
        assert result.radius is None
    assert result.cost == pytest.approx({"means": 2, "median": 1.25}[objective], rel=0.2)
    assert sum(result.sizes["size"].to_pylist()) == result.count - result.results_removed


def test_a_small_real_group_is_not_taken_for_outliers():
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(size=3000), rng.normal(50, 1, 30), rng.uniform(1e3, 1e6, 20)]
    for seed in range(5):
        result = relclust.cluster({"t": {"x": x}}, "FROM t", 2, 20, objective="means", seed=seed)
        assert result.sizes["size"].to_pylist() == [3000, 30]


@pytest.mark.parametrize(("objective", "z"), [("means", 0), ("median", 0), ("means", 60)])
def test_two_standard_errors_hold_the_truth_about_19_times_in_20(con, objective, z, monkeypatch):
    monkeypatch.setattr(fit, "_SEARCH_WORK", 0)
    tables, costs, sizes = planted(1, 900), [], []
    tables["a"]["x"] += np.random.default_rng(1).lognormal(0, 1.5, 900)
    points = listed(con, tables)
    with relclust.Join(tables, QUERY, scale="none") as join:
        for seed in range(70):
            result = join.cluster(2, z, objective=objective, seed=seed)
            between = cdist(points, plain.matrix(result.centers, ["x", "y"]))
            kept = np.argsort(between.min(axis=1))[: len(points) - z]
            true = (between.min(axis=1)[kept] ** POWERS[objective]).mean()
            costs.append((result.cost - true) / result.cost_error)
            size = result.sizes.to_pylist()[0]
            sizes.append(
                (size["size"] - (between.argmin(axis=1)[kept] == 0).sum()) / size["size_error"]
            )
    for errors in costs, sizes:
        assert (
            np.mean(np.abs(errors) < 2) > 0.87 and 0.75 < np.sqrt(np.mean(np.square(errors))) < 1.3
        )


def test_the_sizes_of_k_center_have_honest_errors(con):
    tables, errors = planted(1, 900), []
    points = listed(con, tables)
    with relclust.Join(tables, QUERY, scale="none") as join:
        for seed in range(60):
            result = join.cluster(4, method="greedy", seed=seed)
            true = np.bincount(cdist(points, plain.matrix(result.centers, "xy")).argmin(axis=1))
            for size, row in zip(true, result.sizes.to_pylist(), strict=True):
                assert row["size_error"] or row["size"] == size
                errors += [(row["size"] - size) / row["size_error"]] if row["size_error"] else []
    assert np.mean(np.abs(errors) < 2) > 0.88 and np.std(errors) > 0.75


def test_a_size_from_few_light_draws_allows_for_a_heavy_one():
    clusters, weights = np.r_[np.zeros(99, int), 1], np.r_[np.full(99, 100.0), 1.0]
    sizes, errors = _shared_out(9901, clusters, weights, np.zeros(2, bool))
    assert sizes == [9900, 1] and errors[1] > 90


def test_auto_finds_the_planted_k():
    found = []
    for k in range(2, 13):
        rng = np.random.default_rng(k)
        cells = rng.permutation(36)[:k]  # some groups are neighbours, and some far from all
        tables = planted(k, 40 * k, 12.0 * np.column_stack([cells // 6, cells % 6]))
        result = relclust.cluster(
            tables, QUERY, "auto", objective=list(POWERS)[k % 2], scale="none"
        )
        found.append(result.k == len(result.centers) == k and "silhouette" in str(result))
    assert sum(found) >= 10


@pytest.mark.parametrize("seed", range(6))
def test_against_scikit_learn(con, seed):
    from sklearn.cluster import KMeans
    from sklearn.metrics import pairwise_distances_argmin, silhouette_score

    case = schemas.random_join(con, seed, 40, 100, 1400, tables=3)
    with relclust.Join(con, case.query, scale="standard") as join:
        result, (swept,) = (
            join.cluster(4, objective="means"),
            join.sweep(4, objective="means").to_pylist(),
        )
    points, centers = (plain.scaled(t, result.scale) for t in (case.results, result.centers))
    nearest = pairwise_distances_argmin(points, centers)
    assert result.cost == pytest.approx(((points - centers[nearest]) ** 2).sum(axis=1).mean())
    assert result.cost <= 1.005 * KMeans(4, n_init=10, random_state=0).fit(points).inertia_ / len(
        points
    )
    assert result.predict(case.results)["cluster_id"].to_pylist() == nearest.tolist()
    assigned = con.sql(result.assignment_sql()).to_arrow_table()
    in_sql = pairwise_distances_argmin(plain.scaled(assigned, result.scale), centers)
    assert assigned["cluster_id"].to_pylist() == in_sql.tolist() and not any(
        assigned["is_outlier"].to_pylist()
    )
    assert (
        result.sizes["size"].to_pylist() == np.bincount(nearest).tolist() and result.cost_error == 0
    )
    assert swept["cost"] == result.cost
    assert swept["silhouette"] == pytest.approx(silhouette_score(points, nearest), abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_median_is_the_geometric_one(seed):
    points = np.random.default_rng(seed).standard_cauchy((60, 2)).round(seed % 2)
    result = relclust.cluster(
        {"t": dict(zip("xy", points.T, strict=True))}, "FROM t", 1, objective="median", scale="none"
    )
    best = minimize(lambda c: cdist(points, c[None]).mean(), [0.3, 0.2], method="Nelder-Mead")
    assert result.cost <= best.fun * 1.0005


def test_one_seed_gives_one_answer_whatever_came_before():
    with relclust.Join(planted(0, 900), QUERY) as join:
        first = join.cluster(5, 2, outliers_from="a", objective="means", seed=7)
        join.cluster(2, method="greedy")
        again = join.cluster(5, 2, outliers_from="a", objective="means", seed=7)
    assert (first.centers, first.cost, first.removed) == (again.centers, again.cost, again.removed)


@pytest.mark.parametrize("objective", POWERS)
@pytest.mark.parametrize("k", [9, "auto"])
def test_fewer_distinct_results_give_fewer_centers(objective, k):
    tables = {"t": {"id": [0] * 300, "x": [0.1, 0.7] * 150}}
    result = relclust.cluster(
        tables, "SELECT a.x, b.x AS y FROM t a JOIN t b USING (id)", k, objective=objective
    )
    assert sorted(plain.rows_of(result.centers, "xy")) == [
        (0.1, 0.1),
        (0.1, 0.7),
        (0.7, 0.1),
        (0.7, 0.7),
    ]
    assert result.cost == 0 and result.verify()


@pytest.mark.parametrize(
    ("z", "outliers_from"), [(10**9, None), (10_000, "*"), (10_000, "a.store")]
)
@pytest.mark.parametrize("rows", [30, 600])
def test_a_result_is_always_kept(z, outliers_from, rows):
    result = relclust.cluster(
        planted(0, rows), QUERY, 2, z, outliers_from=outliers_from, objective="means"
    )
    assert 0 < result.results_removed < result.count and len(result.centers) and result.cost < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "means", "method": "greedy"}, "for objective='center' alone"),
        ({"objective": "medoids"}, "Unknown objective 'medoids'. Choose from: center, means"),
        ({"k": "auto"}, "k='auto' needs objective="),
        ({"k": "many", "objective": "means"}, "k must be a whole number"),
        ({"weights": {"x": -1}}, "weight of 'x' is negative"),
        ({"weights": {"size": 1}}, "weights names 'size'. The features are: x, y"),
        ({"weights": {"x": 0, "y": 0}}, "Every feature has the weight 0"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(relclust.RelclustError, match=message):
        relclust.cluster(planted(0, 30), QUERY, **{"k": 2} | options)
