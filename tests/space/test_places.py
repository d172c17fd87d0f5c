"""A latitude and a longitude as one feature, against the haversine formula on the plain join."""

import json
import re

import numpy as np
import pyarrow as pa
import pytest

import relclust
from relclust.cli.main import main
from tests.globe import RADIUS, straight_km

QUERY = "SELECT site, lat, lon, amount FROM sites JOIN visits USING (id)"
PLACES = {"site": ("lat", "lon")}  # a label has that name too
ALONE = {"places": PLACES, "features": ["site"]}


@pytest.fixture
def world(con):
    """Sites around the date line, the North Pole and Paris. One lacks its longitude."""
    con.execute("""
        CREATE TABLE sites AS SELECT i AS id, 's' || i AS site,
            ([-17, 88, 49][1 + i % 3] + sin(i))::DECIMAL(8, 4) AS lat,
            if(i = 5, NULL, [(360 + cos(i)) % 360 - 180, i * 6 - 180, 2 + cos(i)][1 + i % 3]) AS lon
        FROM range(60) r(i);
        CREATE TABLE visits AS SELECT i * i % 60 AS id, i % 7 AS amount FROM range(200) r(i)
        UNION ALL SELECT i, 1 FROM range(60) r(i);
    """)
    return con


def plain(con):
    return con.sql(f"{QUERY} WHERE lon IS NOT NULL").to_arrow_table()


@pytest.mark.parametrize("objective", ["center", "means", "median"])
def test_distances_are_km_in_a_straight_line(world, on_both_paths, tmp_path, objective):
    fitted = relclust.cluster(world, QUERY, 3, objective=objective, scale="none", **ALONE)
    fitted.save(tmp_path / "m.json")
    result, rows = relclust.load(tmp_path / "m.json"), plain(world)
    km = straight_km(rows, result.centers).min(axis=1)
    costs = {"center": km.max(), "means": np.mean(km**2), "median": km.mean()}
    assert result.cost == pytest.approx(costs[objective]) and km.max() < 700
    assert result.features == ["site"] and result.verify(world) and result.missing == {"sites": 1}
    assert result.predict(rows)["center_distance"].to_numpy() == pytest.approx(km, abs=1e-6)
    labelled = world.sql(result.assignment_sql()).to_arrow_table()
    assert np.sort(labelled["center_distance"]) == pytest.approx(np.sort(km), abs=1e-6)
    assert not any(labelled["is_outlier"].to_pylist())
    assert json.loads((tmp_path / "m.json").read_text())["version"] == 3


def test_a_place_has_one_scale_and_one_weight_beside_other_features(world):
    with relclust.Join(world, QUERY, places=PLACES, scale="standard", weights={"site": 2}) as join:
        rows, result = plain(world), join.cluster(4, 2, method="greedy")
        spread = np.sqrt(np.mean(straight_km(rows, rows) ** 2) / 2)
        amounts = rows["amount"].to_numpy()
        assert join.scale == pytest.approx({"amount": amounts.std(), "site": spread})
        gaps = (amounts[:, None] - result.centers["amount"].to_numpy()) / amounts.std()
        distances = np.hypot(2 * straight_km(rows, result.centers) / spread, gaps).min(axis=1)
        assert result.radius == pytest.approx(np.sort(distances)[-3])
        assert join.count({"lat": (80, None)}) == np.sum(np.array(rows["lat"], float) >= 80)
        profiles = join.profiles("sites")
        assert np.array(profiles["mean_lat"]) == pytest.approx(np.array(profiles["lat"], float))
        assert "surface" not in str(result) and len(result.describe().outliers)


def test_the_summary_has_the_way_along_the_surface_and_the_plot_is_a_map(world, tmp_path):
    result = relclust.cluster(world, QUERY, 1, **ALONE)
    arc = 2 * RADIUS * np.arcsin(straight_km(plain(world), result.centers).max() / 2 / RADIUS)
    shown = re.search(r"([\d.]+) km along the surface", str(result))
    assert float(shown[1]) == pytest.approx(arc, rel=1e-5)
    (axes,) = result.plot().axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("lon", "lat")
    result.report(tmp_path / "page.html")


def test_a_missing_place_is_filled_with_one_on_the_globe(world):
    result = relclust.cluster(world, QUERY, 3, objective="means", nulls="mean", **ALONE)
    assert np.linalg.norm([f.fill for f in result.model.features]) == pytest.approx(RADIUS)
    assert result.count == len(world.sql(QUERY)) and result.verify()


def test_suspects_name_the_angle_and_subsets_need_no_other_feature(world):
    world.execute("UPDATE sites SET lat = -89 WHERE id = 7; DELETE FROM sites WHERE id % 3 <> 1")
    world.execute("INSERT INTO sites SELECT 60 + i, 'n', 88 + sin(i), i FROM range(99) r(i)")
    with relclust.Join(world, "SELECT lat, lon FROM sites", places=PLACES) as join:
        result = join.cluster(2, "auto", objective="means")
        assert "lat is -89" in str(join.suspects()) and "lat is -89" in str(result)
        assert result.removed["sites"]["id"].to_pylist() == [7] and result.verify()
    assert len(relclust.subset(world, "SELECT lat, lon FROM sites", 9, places=PLACES).results) == 9


def test_a_pair_that_looks_like_a_place_is_named(world):
    query = "SELECT lat AS homeLat, lon AS home_lng, amount AS plate FROM sites, visits"
    with pytest.warns(relclust.RelclustWarning, match=r"places=.*\('homeLat', 'home_lng'\)"):
        relclust.Join(world, query).close()


@pytest.mark.parametrize(
    "places, message",
    [
        ({"p": ("lon", "lat")}, "lon is .* beyond 90 degrees"),
        ({"p": ("lat",)}, "needs two columns"),
        ({"p": ("lat", "lat")}, "named twice"),
        ({"p": ("lat", "site")}, "'site' is VARCHAR"),
        ({"p": ("lat", "east")}, "'east' is not an output column"),
        ({"amount": ("lat", "lon")}, "both a feature and in places"),
        (["lat", "lon"], "must be a dict"),
    ],
)
def test_mistakes(world, places, message):
    with pytest.raises(relclust.RelclustError, match=message):
        relclust.Join(world, QUERY, places=places)


def test_sql_and_the_command_line_give_the_same_fit(world, tmp_path, capsys):
    result = relclust.cluster(
        world, QUERY, 3, objective="means", places=PLACES, row_weights="amount"
    )
    relclust.register(world)
    options = "objective := 'means', places := {site: ['lat', 'lon']}, row_weights := 'amount'"
    fit = f"SELECT cost FROM relclust_fit('m', $${QUERY}$$, k := 3, {options})"
    assert world.sql(fit).fetchall() == [(result.cost,)]
    labels = world.sql("FROM relclust_predict('m', 'sites')").to_arrow_table()
    assert labels == result.predict(world.table("sites").to_arrow_table()).cast(labels.schema)
    for table in ("sites", "visits"):
        world.execute(f"COPY {table} TO '{tmp_path / table}.parquet'")
    flags = "-k 3 --objective means --places site=lat,lon --row-weights amount --json"
    assert not main(["fit", str(tmp_path), QUERY, *flags.split()])
    assert json.loads(capsys.readouterr().out)["cost"] == result.cost
    assert result.predict(np.array([[49.0, 2.0]])) == result.predict(
        pa.table({"lat": [49.0], "lon": [2.0]})
    )
