"""Dask clusters that shrink, grow, time out or sit in another time zone."""

import asyncio
import multiprocessing
import time
from contextlib import contextmanager

import duckdb
import pytest

import relclust
from relclust.distributed import demand, on_dask
from relclust.engine import center

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("dask")
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
THREADS = {"processes": False, "protocol": "tcp://"}


@pytest.fixture
def folder(tmp_path):
    duckdb.connect().execute(f"""
        COPY (SELECT range AS x, TIMESTAMPTZ '2024-01-01 00:00:00+00' + to_hours(range) AS seen
              FROM range(48)) TO '{tmp_path}/t.parquet'""")
    return tmp_path


@contextmanager
def started(workers, **options):
    with (
        distributed.LocalCluster(n_workers=workers, threads_per_worker=1, **LOCAL, **options) as c,
        distributed.Client(c, set_as_default=False) as client,
    ):
        yield client


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_an_idle_timeout_waits_for_a_fit(folder, monkeypatch):
    fit = center._solve
    monkeypatch.setattr(center, "_solve", lambda *given: time.sleep(5) or fit(*given))
    with started(1, **THREADS) as client:
        scheduler = client.cluster.scheduler
        with relclust.Join(folder, "FROM t", client=client) as join:
            scheduler.idle_timeout = 1
            assert join.cluster(2, method="greedy").count == 48
            scheduler.idle_timeout = None
            wait_until(lambda: not scheduler.tasks)  # a Join at rest holds nothing


def test_a_closed_join_leaves_no_task_running(folder, monkeypatch):
    monkeypatch.setattr(
        demand, "_TASK", demand._TASK.replace("monotonic() + ", "monotonic() + 99 + ")
    )
    with started(1, **THREADS) as client:
        (worker,) = client.cluster.workers.values()
        with relclust.Join(folder, "FROM t", client=client):
            wait_until(lambda: worker.state.long_running)
        wait_until(lambda: not worker.state.tasks)


def test_an_adaptive_cluster_at_zero(folder):
    with started(0, **THREADS) as client:
        client.cluster.adapt(minimum=0, maximum=2, interval="100ms")
        with relclust.Join(folder, "FROM t", client=client) as join:
            first = join.cluster(2, method="greedy")
            wait_until(lambda: not client.nthreads())
            assert join.cluster(2, method="greedy").centers == first.centers


@pytest.mark.parametrize("pause", [0, float("inf")], ids=["seen before", "seen during"])
def test_a_worker_that_left_costs_no_wait(folder, monkeypatch, pause):
    monkeypatch.setattr(on_dask, "_PAUSE_SECONDS", pause)
    with started(2, **THREADS) as client, relclust.Join(folder, "FROM t", client=client) as join:
        client.cluster.scale(1)
        wait_until(lambda: len(client.nthreads()) == 1)
        start = time.monotonic()
        assert join.count({}) == 48
        assert time.monotonic() - start < 20  # Dask gives up after 30


def test_workers_in_another_time_zone_and_a_forked_client(folder, monkeypatch):
    query = "SELECT x FROM t WHERE seen::DATE = '2024-01-01' AND hour(seen) < 5"
    with (
        started(1, env={"TZ": "Pacific/Chatham"}) as client,
        relclust.Join(folder, query, client=client) as there,
        relclust.Join(folder, query) as here,
    ):
        assert there.farthest({"x": [0]}, 9) == here.farthest({"x": [0]}, 9)

        def in_child():
            there.close()
            with pytest.raises(relclust.RelclustError, match="Dask client .* forked"):
                relclust.Join(folder, query, client=client)

        child = multiprocessing.get_context("fork").Process(target=in_child, daemon=True)
        child.start()
        child.join(60)
        assert (child.exitcode, there.count({})) == (0, here.count())


def test_an_asynchronous_client(folder):
    async def attempt():
        async with (
            distributed.LocalCluster(n_workers=0, asynchronous=True, **LOCAL, **THREADS) as cluster,
            distributed.Client(cluster, asynchronous=True, set_as_default=False) as client,
        ):
            with pytest.raises(relclust.RelclustError, match="asynchronous"):
                relclust.Join(folder, "FROM t", client=client)

    asyncio.run(attempt())
