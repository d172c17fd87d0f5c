"""A join that is larger than its memory goes to disk, gives the same answer, and leaves nothing."""

import gc
import os
import resource
import sys
import tempfile
from pathlib import Path

import duckdb
import numpy as np
import pytest

import relclust
from relclust.base import memory
from relclust.base.threads import in_threads
from relclust.engine import measuring
from relclust.sources.opening import open_session

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="arrays go to disk on Linux only")
QUERY = "SELECT x, y FROM a JOIN b USING (k)"
LIMIT = 10**6
LIMIT_SQL = "SELECT current_setting('memory_limit')"


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    path = tmp_path_factory.mktemp("memory") / "data.duckdb"
    with duckdb.connect(path) as con:
        con.execute("""
            CREATE TABLE a AS SELECT i * 7 % 5000 AS k, sin(i) + i % 3 AS x FROM range(150000) r(i);
            CREATE TABLE b AS SELECT i % 5001 AS k, cos(i) AS y FROM range(9000) r(i);
        """)
    return path


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path


def mapped_files(folder):
    return sum(str(folder) in line for line in Path("/proc/self/maps").read_text().splitlines())


def answers(join):
    fits = [join.cluster(3, objective="means"), join.cluster(3, 2, method="greedy")]
    return [join.count(), join.sample(5, seed=1), *((fit.centers, fit.cost) for fit in fits)]


def test_the_answers_are_the_same_and_nothing_is_left(source, scratch):
    with relclust.Join(source, QUERY) as join:
        expected = answers(join)
        assert not mapped_files(scratch)
    with relclust.Join(source, QUERY, max_memory=LIMIT) as join:
        assert answers(join) == expected and mapped_files(scratch)
        assert {folder.stat().st_mode & 0o777 for folder in scratch.iterdir()} == {0o700}
        assert np._core.multiarray.get_handler_name() == "default_allocator"
    gc.collect()
    assert not mapped_files(scratch) and not os.listdir(scratch)


def test_segment_and_audit_keep_their_answers(scratch):
    owners = {"owner_id": np.arange(70_000), "age": np.arange(70_000) % 50 + 0.5}
    pets = {"owner_id": np.arange(90_000) ** 2 % 69_997, "kg": np.sin(np.arange(90_000))}
    pets["kg"][5] = 900
    source = {"owners": owners, "pets": pets}
    free, held = (relclust.segment(source, "owners", 3, max_memory=m) for m in (None, LIMIT))
    assert free.centers == held.centers and free.label("owners") == held.label("owners")
    free, held = (relclust.audit(source, max_memory=m).findings for m in (None, LIMIT))
    assert free == held and len(free) and not os.listdir(scratch)


def test_without_a_limit_it_goes_to_disk_and_says_so(source, scratch, monkeypatch):
    monkeypatch.setattr(memory, "_NEVER_REFUSED", 0)
    monkeypatch.setattr(memory, "_free_memory", lambda: 2 * LIMIT)
    with pytest.warns(relclust.RelclustWarning, match="2 MB are free. So it goes to scratch"):
        join = relclust.Join(source, QUERY)
    with join:
        assert mapped_files(scratch)


@pytest.mark.parametrize("failure", [KeyboardInterrupt, relclust.RelclustError])
def test_nothing_is_left_after_a_failure(source, scratch, monkeypatch, failure):
    def fail(*_):
        assert mapped_files(scratch)
        raise failure

    monkeypatch.setattr(measuring, "_with_origins", fail)
    with pytest.raises(failure):
        relclust.Join(source, QUERY, max_memory=LIMIT)
    assert not os.listdir(scratch)


@pytest.fixture
def no_room():
    """No file can grow past 100 kB, which is how a full disk looks to a writer."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill(work):
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, before[1]))
        try:
            with pytest.raises(relclust.RelclustError) as caught:
                work()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
        return str(caught.value)

    return fill


def test_a_full_disk_is_a_clear_error(source, scratch, no_room):
    messages = [no_room(lambda: relclust.Join(source, QUERY, max_memory=LIMIT))]
    with open_session(source, None, max_memory=LIMIT) as session:
        messages.append(no_room(lambda: session.store("SELECT hash(i) FROM range(30000000) r(i)")))
    for message in messages:
        assert f"in {scratch}: File too large. Free some space, or set TMPDIR" in message
    assert not os.listdir(scratch)


def test_only_a_private_database_gets_the_limit(source):
    with open_session(source, None, max_memory=3 * 2**30) as session:
        assert session.value(LIMIT_SQL) == "1.0 GiB"
        later = duckdb.connect(source, read_only=True)
    with later:
        usual = later.sql(LIMIT_SQL).fetchall()
        assert usual != [("1.0 GiB",)]
        for theirs in (source, later):
            with relclust.Join(theirs, QUERY, max_memory=3 * 2**30):
                assert later.sql(LIMIT_SQL).fetchall() == usual


def test_mapped_arrays_are_zeroed_grow_and_outlive_their_folder(scratch):
    allowance = memory.Allowance(LIMIT)
    with allowance.applied():
        memory.check_memory(LIMIT, LIMIT)
        zeros = in_threads(np.zeros, [10**5, 10**5], rows=10**6)
        grown = np.fromiter(iter(range(10**5)), np.int64)
    allowance.close()
    assert mapped_files(scratch) == 3 and not os.listdir(scratch)
    assert not np.any(zeros) and np.array_equal(grown, np.arange(10**5))
