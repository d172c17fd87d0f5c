"""A forked child neither crashes on what it inherits nor harms its parent."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import gc, os, signal, sys, threading, duckdb, pytest, relclust
path = sys.argv[1]
with duckdb.connect(path) as made:
    made.execute("CREATE TABLE t AS SELECT range AS x FROM range(300000)")
con = duckdb.connect()
con.execute("CREATE TABLE t AS SELECT range AS x FROM range(300000)")
sources = [path, con, {"t": con.sql("FROM t").to_arrow_table()}]
joins = [relclust.Join(source, "FROM t") for source in [*sources, path]]
results = [join.cluster(2, method="greedy") for join in joins]
spill = joins[2]._prepared.shards._shard.session._spill.name
busy = threading.Thread(target=joins[3]._prepared.lock.acquire)  # as in the middle of a fit
busy.start(), busy.join()

def close():
    for join in joins:
        join.close()

def use():
    for join in joins:
        with pytest.raises(relclust.RelclustError, match="forked"):
            join.count()
    for result in results:
        assert len(result.predict({"x": [1]})) == 1 and len(result.describe().clusters) == 2

def collect():
    joins.clear(), results.clear(), gc.collect()

def prepare():
    for source in sources:
        with relclust.Join(source, "FROM t WHERE x > 0") as join:
            assert join.count() == 299999

for work in (close, use, collect, prepare):
    if not (child := os.fork()):
        signal.alarm(60)
        work()
        sys.exit(0)
    assert os.waitpid(child, 0)[1] == 0, work.__name__
    assert os.path.isdir(spill) and [join.count({}) for join in joins[:3]] == [300000] * 3
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forked_children(tmp_path):
    command = [sys.executable, "-c", SCRIPT, str(tmp_path / "d.duckdb")]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
