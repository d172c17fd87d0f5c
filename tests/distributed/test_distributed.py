"""Real worker processes on loopback give what one process gives."""

import json
import os
import signal
import socket
import threading
import time

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

import relclust
from relclust.cli.main import main
from relclust.distributed.on_dask import DaskShards
from relclust.distributed.protocol import call
from relclust.solvers.center.certified import search
from tests import plain, schemas

distributed = pytest.importorskip("distributed")
pytestmark = [
    pytest.mark.filterwarnings("ignore:The removals take"),
    pytest.mark.xdist_group("dask"),
]
SHARED = """
    SELECT t0.x AS x0, t0.id AS id0, t1.x AS x1, t1.id AS id1, t2.x AS x2, t2.id AS id2
    FROM t0 JOIN t1 ON t1.a = t0.b JOIN t2 ON t2.a = t0.b
"""


@pytest.fixture(scope="module")
def cluster():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=3, silence_logs=50, **options) as started,
        distributed.Client(started, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(cluster, monkeypatch):
    monkeypatch.setattr(search, "DEFAULT_WORK", 3e7)
    cluster.wait_for_workers(3, timeout=120)
    return cluster


def test_the_tables_behind_a_name_are_split(client, tmp_path):
    query = f"WITH final AS ({write(tmp_path)}) FROM (FROM final) AS v"
    with (
        relclust.Join(tmp_path, query) as here,
        relclust.Join(tmp_path, query, client=client) as far,
    ):
        assert far.count() == here.count() and "shards" in far.explain()
        result = far.cluster(2, 1, outliers_from="t1", method="rcto1")
    assert list(result.removed) == ["t1"] and result.verify()


def write(folder, shape="even"):
    """Each table is a folder of two files. Gives the query."""
    source, query = schemas.chain("tails" if shape == "skewed" else "normal", 90, 9)
    for name, table in source.items():
        for c, key in enumerate("ab" if shape != "even" else ""):
            keys = np.array(table[key])
            table = table.set_column(c, key, pa.array(keys * (keys > 6) * (shape == "skewed")))
        (folder / name).mkdir()
        for part, rows in enumerate((table[:20], table[20:] if shape == "even" else table[20:30])):
            parquet.write_table(rows, folder / name / f"{part}.parquet")
    return query if shape == "even" else SHARED


def everything(folder, query):
    return relclust.connect(folder).sql(query).to_arrow_table()


@pytest.mark.parametrize("shape", ["even", "skewed", "one key"])
def test_oracles_match_one_process(client, tmp_path, shape):
    query = write(tmp_path, shape)
    with (
        relclust.Join(tmp_path, query, scale="standard", client=client) as many,
        relclust.Join(tmp_path, query, scale="standard") as one,
    ):
        box = {"x1": (0, None)}
        assert (many.count(), many.count(box)) == (one.count(), one.count(box))
        assert many.scale == pytest.approx(one.scale) and "shards       3" in many.explain()
        centers = many.sample(4, box, seed=0)
        assert min(centers["x1"].to_pylist()) >= 0
        found, expected = (j.farthest(centers, 50)["center_distance"] for j in (many, one))
        assert np.allclose(found, expected)
        share = np.mean(np.array(many.sample(4000, seed=1)["x1"]) >= 0)
        assert share == pytest.approx(one.count(box) / one.count(), abs=0.04)


def test_an_empty_shard(client, tmp_path):
    parquet.write_table(pa.table({"k": [1], "x": [1.0]}), tmp_path / "a.parquet")
    parquet.write_table(pa.table({"k": [1, 1], "y": [2.0, None]}), tmp_path / "b.parquet")
    result = relclust.cluster(tmp_path, "FROM a JOIN b USING (k)", 2, client=client)
    assert (result.count, result.radius, result.missing) == (1, 0, {"b": 1})


@pytest.mark.parametrize(
    ("method", "sources"),
    [
        *(("greedy", None), ("rcro", None), ("auto", None), ("auto", "*"), ("auto", "t1.b")),
        *(("rcto1", "t0"), ("rcto1", "t2"), ("rcto", ["t0", "t2"])),
    ],
)
def test_one_process_verifies_every_method(client, tmp_path, method, sources):
    query = write(tmp_path)
    options = {
        "outliers_from": sources,
        "method": method,
        "trials": 6 if method == "rcto" else None,
    }
    result = relclust.cluster(tmp_path, query, 2, 2, client=client, **options)
    plain.check_result(everything(tmp_path, query), result)
    assert result.verify(tmp_path)
    assert all(len(set(rows["id"].to_pylist())) == len(rows) for rows in result.removed.values())


def kill_during_a_search(client, monkeypatch, meanwhile=lambda: None):
    victims, send, calls = list(client.run(os.getpid).values())[:1], DaskShards._send, []

    def sending(shards, steps):
        calls.append(next(iter(steps.values())).function.__name__)
        if calls.count("search") == 4 and victims:  # the search waits on a stopped worker
            meanwhile()
            os.kill(victims[0], signal.SIGSTOP)
            threading.Timer(0.3, os.kill, (victims.pop(), signal.SIGKILL)).start()
        return send(shards, steps)

    monkeypatch.setattr(DaskShards, "_send", sending)
    return victims


def test_a_killed_worker_is_rebuilt(client, tmp_path, monkeypatch):
    query = write(tmp_path)
    with relclust.Join(tmp_path, query, client=client) as join:
        expected = join.cluster(3, 2, outliers_from="*")
        victims = kill_during_a_search(client, monkeypatch)
        result = join.cluster(3, 2, outliers_from="*")
    assert not victims and (result.centers, result.radius) == (expected.centers, expected.radius)
    plain.check_result(everything(tmp_path, query), result)


def test_files_that_changed_before_a_rebuild(client, tmp_path, monkeypatch):
    query, path = write(tmp_path), tmp_path / "t1" / "0.parquet"
    with relclust.Join(tmp_path, query, client=client) as join:
        shorter = parquet.read_table(path)[1:]
        kill_during_a_search(client, monkeypatch, lambda: parquet.write_table(shorter, path))
        with pytest.raises(relclust.RelclustError, match="0.parquet has changed"):
            join.cluster(8, method="greedy")


def test_the_command_line(client, tmp_path, capsys):
    query = write(tmp_path)
    fit = ["fit", str(tmp_path), query, "-k", "2", "--json", "--scheduler"]
    assert main([*fit, client.scheduler.address]) == 0
    assert json.loads(capsys.readouterr().out)["count"] == len(everything(tmp_path, query))
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert main([*fit, f"tcp://127.0.0.1:{unused.getsockname()[1]}"]) == 1
    assert "Cannot reach a Dask scheduler" in capsys.readouterr().err


def test_refusals(client, tmp_path, con, monkeypatch):
    query = write(tmp_path)
    for source in (con, {"t0": pa.table({"x": [1]})}):
        with pytest.raises(relclust.RelclustError, match="workers read only Parquet"):
            relclust.Join(source, "FROM t0", client=client)
    with pytest.raises(relclust.RelclustError, match="random.., which would differ"):
        relclust.Join(tmp_path, "SELECT x FROM t0 WHERE random() < 2", client=client)

    worker = list(client.nthreads())[:1]
    client.run(exec, "import relclust; relclust.__version__ += '.old'", {}, workers=worker)
    try:
        with pytest.raises(relclust.RelclustError, match="has relclust version .*old"):
            relclust.Join(tmp_path, query, client=client)
    finally:
        client.run(
            exec, "import relclust as r; r.__version__ = r.__version__[:-4]", {}, workers=worker
        )

    send = DaskShards._send

    def hiding(*arguments):
        (tmp_path / "t2" / "1.parquet").unlink(missing_ok=True)
        return send(*arguments)

    monkeypatch.setattr(DaskShards, "_send", hiding)
    with pytest.raises(relclust.RelclustError, match="On the worker .* Cannot read .*1.parquet"):
        relclust.Join(tmp_path, query, client=client)


def search_for_long(shard, marker):
    """Searches until it is stopped, and leaves a file at its start and at its end."""
    from relclust.space.oracle import Farthest

    (marker / f"began-{os.getpid()}").touch()
    give_up = time.monotonic() + 60
    try:
        while time.monotonic() < give_up:
            shard.search(Farthest(np.zeros((1, len(shard.features)))))
    except KeyboardInterrupt:
        (marker / f"stopped-{os.getpid()}").touch()
        raise


def test_an_interrupt_stops_the_workers(client, tmp_path, tmp_path_factory, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    query, marker = write(tmp_path), tmp_path_factory.mktemp("marker")

    def interrupt_once_all_began():
        while len(list(marker.glob("began-*"))) < 3:
            time.sleep(0.02)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    with relclust.Join(tmp_path, query, client=client) as join:
        expected = join.cluster(3, method="greedy").radius
        threading.Thread(target=interrupt_once_all_began, daemon=True).start()
        with pytest.raises(KeyboardInterrupt):
            join._prepared.ask_all(call(search_for_long, marker))
        assert join.cluster(3, method="greedy").radius == expected
    assert len(list(marker.glob("stopped-*"))) == 3
