"""Values at the ends of their types' ranges."""

import numpy as np
import pytest

import relclust

pytestmark = pytest.mark.filterwarnings("ignore::relclust.RelclustWarning", "error::RuntimeWarning")


@pytest.mark.parametrize(
    "usual, extreme, shown",
    [
        ("DATE '2020-01-01' + i::INT", "DATE '9999-12-31'", "9999-12-31"),
        ("DATE '2020-01-01' + i::INT", "DATE '0001-01-01'", "0001-01-01"),
        ("DATE '2020-01-01' + i::INT", "DATE '20200-01-01'", "20200-01-01"),
        ("make_timestamp(2020, 1, 1, 0, 0, i / 9)", "'9999-12-31 23:59:59.999999'", "9999-12-31"),
        ("to_timestamp(i)", "'9999-12-31 12:00:00+00'", "9999-12-31 12:00"),
        ("to_seconds(i)", "INTERVAL 9000 YEAR", "3240000 days"),
        ("to_seconds(i)", "INTERVAL '-9000' YEAR", "-3240000 days"),
        ("to_seconds(i)", "INTERVAL 1000000 YEAR", "31,104,000,000,000"),  # only seconds hold it
    ],
)
def test_far_times_and_long_durations(con, usual, extreme, shown):
    con.execute(f"""CREATE TABLE t AS
        SELECT sin(i) AS x, if(i = 4, {extreme}, {usual}) AS v FROM range(150) r(i)""")
    with relclust.Join(con, "FROM t", features=["x", "v"]) as join:
        assert shown in join.suspects().ranking["reason"][0].as_py()
        fit = join.cluster(3, objective="means")
    assert shown in str(fit) and fit.verify() and fit.describe()


@pytest.mark.parametrize("unit", [1e299, 1e160, 1e-170])
@pytest.mark.parametrize("scale", ["robust", "none"])
def test_a_fit_at_any_magnitude(unit, scale, tmp_path):
    x, y = np.random.default_rng(0).normal(size=(2, 200)) * unit
    fit = relclust.cluster({"t": {"x": x, "y": y}}, "FROM t", 2, z=1, method="greedy", scale=scale)
    fit.report(tmp_path / "report.html")
    assert fit.verify() and 0.1 < fit.radius / (unit if scale == "none" else 1) < 10


@pytest.mark.parametrize("unit", [1e299, 1e160, 1e-170, 1e-320])
def test_wrong_values_at_any_magnitude(unit):
    x, y = np.random.default_rng(0).normal(size=(2, 200))
    x, y[3] = x * unit, 500
    source = {"t": {"x": x, "y": y}}
    assert relclust.suspects(source, "FROM t").ranking["value"].to_pylist() == [500]
    assert relclust.audit(source).findings["row"].to_pylist() == [3]
    assert relclust.suspects(source, "FROM t", n=1, by="row").rows["t"]["y"].to_pylist() == [500]
