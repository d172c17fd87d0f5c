"""What the SQL functions on a database's schema give."""

from __future__ import annotations

import json
from typing import Any

import relclust
from relclust.sources.connections import Busy

JOINS = {
    **{"child": "VARCHAR", "child_columns": ["VARCHAR"], "parent": "VARCHAR"},
    **{"parent_columns": ["VARCHAR"], "declared": "BOOLEAN", "orphans": "BIGINT"},
}
KEYS: dict[str, Any] = {"table_name": "VARCHAR", "key_columns": ["VARCHAR"]}


def joins_as_json(busy: Busy, joins: Any = None) -> str:
    return json.dumps(relclust.schema(busy, joins).joins.to_pylist())


def keys_as_json(busy: Busy) -> str:
    keys = relclust.schema(busy).keys
    return json.dumps([dict(zip(KEYS, pair, strict=True)) for pair in keys.items()])


def query_of(busy: Busy, table: Any = None, joins: Any = None) -> str:
    return relclust.schema(busy, joins).query(table)
