import duckdb
import pytest

from datasets import tpch
from relclust.array_oracles import listed
from relclust.cli.demo import save_flights
from tests.postgres import postgres_programs, running_server

ON_THE_INDEX = {"distributed", "index", "sql_oracles"}
MOST_LISTED = listed.MOST_RESULTS


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """These folders check the index against brute force, on joins that would else be listed."""
    listed.MOST_RESULTS = 0 if item.path.parent.name in ON_THE_INDEX else MOST_LISTED


@pytest.fixture
def indexed(monkeypatch):
    """Search even the smallest join by the index."""
    monkeypatch.setattr(listed, "MOST_RESULTS", 0)


@pytest.fixture(params=["listed", "indexed"])
def on_both_paths(request):
    """Run a test as users do, with small joins listed, and again with all joins on the index."""
    if request.param == "indexed":
        request.getfixturevalue("indexed")
    return request.param


@pytest.fixture
def con():
    with duckdb.connect() as connection:
        yield connection


@pytest.fixture
def shop(con):
    """Three stores, their sales and their sensors. One sensor reading is wild."""
    con.execute("""
        CREATE TABLE stores AS FROM (VALUES (1, 'north', 10.0::DOUBLE), (2, 'south', 20),
            (3, 'east', 35)) v(store, name, area);
        CREATE TABLE sales AS SELECT i AS sale, 1 + i % 3 AS store,
            (i * 37 % 101)::DOUBLE AS amount FROM range(60) r(i);
        CREATE TABLE readings AS SELECT 's' || i % 6 AS sensor, 1 + i % 3 AS store,
            if(i = 7, 900, 15 + i * 7 % 11)::DOUBLE AS temp FROM range(30) r(i);
    """)
    return con


@pytest.fixture(scope="session")
def flights(tmp_path_factory):
    path = tmp_path_factory.mktemp("flights") / "nyc.duckdb"
    save_flights(str(path))
    return path


@pytest.fixture(scope="session")
def small_tpch(tmp_path_factory):
    """A folder of Parquet files at scale factor 0.01."""
    path = tmp_path_factory.mktemp("tpch") / "tables"
    tpch.build(path, 0.01)
    return path


@pytest.fixture(scope="session")
def postgres_server():
    """A server of the tests' own. Where Postgres is not installed, its tests are skipped."""
    pytest.importorskip("adbc_driver_postgresql")
    if postgres_programs() is None:
        pytest.skip("Postgres is not installed")
    with running_server() as server:
        yield server


@pytest.fixture
def postgres(postgres_server):
    """An empty database on that server."""
    return postgres_server.new_database()
