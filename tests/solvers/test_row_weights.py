"""A result with a row weight counts as so many copies of it would."""

import numpy as np
import pytest

import relclust
from relclust.solvers.means import task

QUERY = "SELECT x, y, u, v FROM a JOIN b USING (k)"
COPIES = f"SELECT x, y FROM ({QUERY}), range((u * v)::BIGINT)"


@pytest.fixture
def pairs(con):
    con.execute("""
        CREATE TABLE a AS SELECT i, i % 5 AS k, 9 * (i % 3) + sin(i) AS x, i % 4 AS u
            FROM range(90) r(i);
        CREATE TABLE b AS SELECT i % 6 AS k, cos(i) AS y, if(i % 6 = 5, -1, 1 + i % 7) AS v
            FROM range(60) r(i);
    """)
    return con


def truth(con, result, query=QUERY):
    """The weighted cost and sizes of these centers, on the plain join."""
    rows = con.sql(query).fetchnumpy()
    gaps = [(rows[f][:, None] - result.centers[f].to_numpy()) / result.scale[f] for f in "xy"]
    distances, weights = np.hypot(*gaps), np.array(rows["u"] * rows["v"], float)
    costs = distances.min(axis=1) ** (2 if result.objective == "means" else 1)
    return np.average(costs, weights=weights), np.bincount(distances.argmin(axis=1), weights)


@pytest.mark.parametrize("scale", ["robust", "standard"])
@pytest.mark.parametrize("objective", ["means", "median"])
def test_whole_weights_are_copies(pairs, tmp_path, objective, scale):
    options = {"objective": objective, "scale": scale}
    relclust.cluster(pairs, QUERY, 3, row_weights=["u", "v"], **options).save(tmp_path / "m.json")
    result = relclust.load(tmp_path / "m.json")
    copies = relclust.cluster(pairs, f"FROM ({COPIES} LIMIT 1e9)", 3, **options)
    cost, sizes = truth(pairs, result)
    assert result.scale == pytest.approx(copies.scale) and result.features == ["x", "y"]
    assert result.cost == pytest.approx(cost) == pytest.approx(copies.cost, rel=1e-4)
    assert result.sizes["size"].to_pylist() == sizes.tolist() and result.count == 900
    assert result.describe(pairs).clusters["size"] == result.sizes["size"]
    assert result.verify(pairs) and "u * v" in str(result)
    pairs.execute("UPDATE a SET u = u + 1 WHERE i = 3")
    with pytest.raises(relclust.RelclustError):
        result.verify(pairs)


@pytest.mark.parametrize("weight", ["u / 1e9", "if(i = 7, 1e5, u)", "exp(3 * u) / 3"])
def test_a_sample_keeps_its_errors(pairs, monkeypatch, weight):
    monkeypatch.setattr(task, "SAMPLE", 300)
    query = f"SELECT x, y, {weight} AS u, v FROM a JOIN b USING (k)"
    with relclust.Join(pairs, query, row_weights=["u", "v"]) as join:
        for seed in range(6):
            result = join.cluster(3, objective="means", seed=seed)
            cost, sizes = truth(pairs, result, query)
            assert abs(result.cost - cost) <= 4 * result.cost_error < cost
            errors = np.abs(result.sizes["size"].to_numpy() - sizes)
            assert np.all(errors <= 4 * result.sizes["size_error"].to_numpy() + 1e-9 * sizes)


def test_row_outliers_and_profiles_go_by_weight(pairs):
    pairs.execute("UPDATE a SET x = 500 WHERE i = 1; UPDATE a SET x = 900 WHERE i = 4")
    with relclust.Join(pairs, QUERY, row_weights=["u", "v"]) as join:
        result = join.cluster(3, 1, objective="means", outliers_from="a")
        assert result.removed["a"]["i"].to_pylist() == [1]  # the wilder row weighs nothing
        assert result.cost == pytest.approx(truth(pairs, result, f"{QUERY} WHERE i <> 1")[0])
        means = pairs.sql(
            "SELECT if(u > 0, sum(y * v) / sum(v), avg(y)) AS y FROM a JOIN b USING (k) "
            "GROUP BY i, u ORDER BY i"
        )
        assert join.profiles("a")["mean_y"].to_numpy() == pytest.approx(means.fetchnumpy()["y"])
        assert join.farthest(result.centers)["x"].to_pylist() == [900]


@pytest.mark.parametrize(
    "use",
    [
        lambda join: join.cluster(2),
        lambda join: join.sweep([2, 3]),
        lambda join: join.cluster(2, 3, objective="means"),
        lambda join: join.cluster(2, "auto", objective="means"),
        lambda join: join.suspects(),
        lambda join: join.sample(3),
    ],
)
def test_a_use_that_would_ignore_them_is_refused(pairs, use):
    with (
        relclust.Join(pairs, QUERY, row_weights="u") as join,
        pytest.raises(relclust.RelclustError, match="cannot honour row_weights"),
    ):
        use(join)


@pytest.mark.parametrize(
    "weight, message",
    [
        ("u - 2", "negative in some results, down to -2"),
        ("nullif(u, 1)", "NULL, NaN or infinite"),
        ("0 * u", "every result the weight 0"),
        ("u::VARCHAR", "Cast it to a number"),
        ("u * 1e299", "add up to over"),
    ],
)
def test_a_wrong_weight_is_refused(pairs, weight, message):
    with pytest.raises(relclust.RelclustError, match=message):
        relclust.Join(pairs, f"SELECT x, {weight} AS w FROM a", row_weights="w")
