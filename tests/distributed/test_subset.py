"""A subset that is chosen on workers covers the whole join, and not just each worker's share."""

import pytest

import relclust
from tests.api.test_subset import FIRM, QUERY, missed

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("dask")


def test_it_covers_across_workers(con, tmp_path):
    con.execute(FIRM)
    for name in ("staff", "trips", "calls", "offices"):
        con.execute(f"COPY {name} TO '{tmp_path / name}.parquet'")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, silence_logs=50, **options) as started,
        distributed.Client(started, set_as_default=False) as client,
    ):
        chosen = relclust.subset(tmp_path, QUERY, 14, client=client)
    assert len(chosen.results) == 14 and len(chosen.uncovered) == 0
    assert missed(con, QUERY, chosen.results, ["kind", "grade"]) == set()
