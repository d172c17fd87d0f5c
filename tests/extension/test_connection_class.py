"""How a registered connection comes to prepare its cursors."""

import pytest

import relclust
from relclust.sources.duck import cursors
from relclust.sources.duck.arrow_types import IS_DUCKDB_2
from tests import plain

COUNT = "SELECT relclust_count('SELECT area FROM stores')"


@pytest.mark.skipif(not IS_DUCKDB_2, reason="DuckDB 1.5 lets no connection change its class")
def test_the_class_of_duckdb_is_left_alone(shop):
    relclust.register(shop)
    assert plain.one(shop.cursor().duplicate(), COUNT) == (3,)
    assert not hasattr(cursors.Connection.cursor, "__wrapped__")


def test_where_a_connection_cannot_change_its_class(shop, monkeypatch):
    for name in ("cursor", "duplicate"):  # to be put back afterwards
        monkeypatch.setattr(cursors.Connection, name, vars(cursors.Connection)[name])
    monkeypatch.setattr(cursors, "_wrap_methods", cursors._wrap_methods.__wrapped__)
    monkeypatch.setattr(cursors, "_preparing_class", lambda: int)
    relclust.register(shop)
    assert plain.one(shop.cursor(), COUNT) == (3,)
