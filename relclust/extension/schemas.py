"""What the SQL functions on a database's schema give."""

from __future__ import annotations

import json
import warnings
from typing import Any

import relclust
from relclust.extension import models, samples
from relclust.sources.connections import Busy, beside_busy, writing_beside_busy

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


def segment_as_json(
    busy: Busy, name: Any = None, table: Any = None, joins: Any = None, **options: Any
) -> str:
    """Segment a table, and store the model with the label of each row."""
    models.check_name(name)
    with warnings.catch_warnings(record=True, action="always") as caught:
        schema = None if joins is None else relclust.schema(busy, joins)
        result = relclust.segment(busy, table, schema=schema, **options)
    labels = {f"labels_{result.details['alias']}": result.label()}
    return models.keep(busy, name, result, labels, caught or [])


def subset_as_text(
    busy: Busy,
    query: Any = None,
    n: Any = 50,
    stored_as: Any = None,
    joins: Any = None,
    **options: Any,
) -> str:
    """The results of a subset. Given a name, its tables are stored under that."""
    name = None if stored_as is None else models.check_name(stored_as)
    schema = None if joins is None else relclust.schema(busy, joins)
    chosen = relclust.subset(busy, query, n, schema=schema, **options)
    if name is not None:
        with writing_beside_busy(busy) as session:
            models.store_subset(session, name, chosen, query)
    with beside_busy(busy, query) as session:
        return samples.rows_as_text(session, chosen.results, query)
