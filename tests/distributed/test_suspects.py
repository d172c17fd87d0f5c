"""Workers find the suspects that one process finds."""

import pytest

import relclust
from tests import sensors

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("dask")


def test_suspects_match_one_process(con, tmp_path):
    sensors.load(con).execute("""UPDATE readings SET temp = 900 WHERE id = 3;
        UPDATE readings SET dew = dew + 3 WHERE sensor = 'n4'""")
    for name in ("stations", "readings"):
        con.execute(f"COPY {name} TO '{tmp_path / name}.parquet'")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, silence_logs=50, **options) as started,
        distributed.Client(started, set_as_default=False) as client,
        relclust.Join(tmp_path, sensors.QUERY, client=client) as many,
    ):
        found = many.suspects(of=["**", "r.sensor"])
        cleaned = many.cluster(2, "auto", outliers_from="r.sensor", objective="means")
    alone = relclust.suspects(tmp_path, sensors.QUERY, of=["**", "r.sensor"])
    assert str(found) == str(alone) and len(found) == 2
    assert found.ranking["score"].to_pylist() == pytest.approx(alone.ranking["score"].to_pylist())
    assert (cleaned.z, cleaned.results_removed) == (1, 50)
