"""The three forms of the distance agree with each other, and with SciPy."""

import numpy as np
import pyarrow as pa
import pytest
from scipy.spatial.distance import cdist

from relclust.space.distance import Distance
from relclust.space.features import Feature


@pytest.mark.parametrize("seed", range(10))
def test_sql_numpy_and_kernel_forms_agree(con, seed):
    rng = np.random.default_rng(seed)
    d = int(rng.integers(1, 12))
    is_category, divisors = rng.random(d) < 0.3 * (seed % 2), 10 ** rng.uniform(-3, 3, d)
    coords = np.where(is_category, rng.integers(0, 9, (40, d)), rng.normal(size=(40, d)) * divisors)
    distance = Distance.scaled(np.ptp(coords, axis=0), divisors, is_category)
    numbers = np.where(is_category, 0, coords / divisors)
    expected = cdist(numbers, numbers[:3], "sqeuclidean")
    expected += ((coords[:, None] != coords[:3]) * is_category / divisors**2).sum(axis=2)
    names = [f"x{j}" for j in range(d)]
    con.register("t", pa.table(dict(zip(names, coords.T, strict=True))))
    for c, center in enumerate(coords[:3]):
        in_numpy = distance.squares(coords, center)
        in_sql = con.execute(f"SELECT {distance.sql(names, center)} FROM t").fetchall()
        assert in_numpy == pytest.approx(expected[:, c], rel=1e-9)
        assert in_numpy.tolist() == [value for (value,) in in_sql]
        assert np.array_equal(np.sqrt(in_numpy), distance.between(coords, center[None])[:, 0])


@pytest.mark.parametrize(
    ("value", "kind", "origin"),
    [
        ("2.5", "DOUBLE", 0),
        ("1000000007", "BIGINT", 10**9),
        ("2024-03-01 12:00:00.25", "TIMESTAMP", 0),
        ("2024-03-01 12:00:00.000001", "TIMESTAMP", 1_700_000_000),
    ],
)
def test_a_coordinate_comes_back_in_its_own_units(con, value, kind, origin):
    feature, literal = Feature("x", "x", kind, origin=origin), f"'{value}'::{kind}"
    coordinate, own = con.execute(f"SELECT {feature.number(literal)}, {literal}").fetchone()
    assert feature.in_own_units(np.array([coordinate])).to_pylist() == [own]
