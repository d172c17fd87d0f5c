"""What a staged row holds, in a form by which it can be found again wherever it has moved."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Ints, from_arrow, to_arrow
from relclust.base.quoting import fold_case, quote
from relclust.plan.tokens import tokenize
from relclust.space.signatures import Signatures
from relclust.sql_oracles import lookups
from relclust.sql_oracles.lookups import INLINE, among
from relclust.sql_oracles.staging import Staging
from relclust.sql_oracles.tree import Tree

_DOUBLE_IN_TYPE = re.compile(r"""("[^"]*"|'[^']*')|\bDOUBLE\b(?! \w)""")  # or a quoted name


def signatures(
    staging: Staging, relation: int, values: Sequence[str], by: str, wanted: Ints
) -> Signatures:
    """Of the staged rows whose "id" or "hash" is wanted. The columns `values` count as staged."""
    known = staging.signed.get(relation)
    if known and by == "id" and not values and np.isin(wanted, known.ids).all():
        return known.of(wanted)
    session, table, id_ = staging.session, staging.tables[relation], f"_rc_r{relation}"
    with ExitStack() as held:
        if values:
            held.enter_context(staging.unchanged(relation))
            named = ", ".join(f"{quote(name)} AS _rc_v{i}" for i, name in enumerate(values))
            source = f"(SELECT _rc_id AS {id_}, {named} FROM {staging.readers[relation].sql})"
            table = f"(FROM {table} JOIN {source} USING ({id_}))"
        types = dict(session.describe(f"FROM {table}")) if values else staging.types(relation)
        hashed, *floats = _columns(types, id_)
        key = id_ if by == "id" else hashed
        condition = among(key, wanted)
        if len(wanted) > INLINE:
            condition = (
                f"{key} IN (FROM {held.enter_context(session.borrowed(to_arrow({'w': wanted})))})"
            )
        selected = ", ".join([id_, hashed, *floats])
        rows = session.arrow(f"SELECT {selected} FROM {table} WHERE {condition}")
    return _signatures(from_arrow(rows[0], np.int64), rows.columns[1:])


def signed_results(tree: Tree, ids: Ints) -> pa.Table:
    """`lookups.results`. The same scans take the rows' signatures, for the next call to find."""
    staging = tree.staging
    wanted = {
        r: [(tree.node_of(r), sql) for sql in _columns(staging.types(r), f"_rc_r{r}")]
        for r, table in staging.tables.items()
        if tree.nodes[tree.node_of(r)].bag == table and len(ids) <= INLINE
    }
    rows = lookups.results(tree, ids, [column for columns in wanted.values() for column in columns])
    width = 1 + len(staging.query.outputs)
    found, extra = ids[from_arrow(rows[0], np.int64)], iter(rows.columns[width:])
    for r, columns in wanted.items():
        staging.signed[r] = _signatures(found[:, r], [next(extra) for _ in columns])
    return rows.select(list(range(width)))


def recomputed_outputs(staging: Staging) -> list[str]:
    """The floating output columns that a subquery has a hand in, whose last bits may vary."""
    return [
        output.name
        for output in staging.query.computed.values()
        if re.search("FLOAT|DOUBLE", output.type)
        and (
            any(staging.readers[r].kind == "copy" for r in output.expression.relations)
            or any(tokenize(f"({output.expression.sql})").subqueries())
        )
    ]


def _signatures(ids: Ints, columns: list[pa.ChunkedArray]) -> Signatures:
    hashes, *floats = columns
    numbers = np.array([from_arrow(column, np.float64) for column in floats])
    numbers = numbers.reshape(len(floats), len(ids)).T
    return Signatures.merged([Signatures(ids, from_arrow(hashes, np.int64), numbers)])


def _columns(types: dict[str, str], id_: str) -> list[str]:
    """SQL for the hash, and then for the floating numbers, which need only be near."""
    exact, floats = [], []
    for name, kind in types.items():
        column, numbers = quote(name), []
        if kind in ("FLOAT", "DOUBLE"):
            numbers = [column]
        elif re.fullmatch(r"(FLOAT|DOUBLE)\[\d*\]", kind):
            by_place = f"list_transform({column}, lambda _rc_v, _rc_i: _rc_v * sqrt(_rc_i))"
            numbers = [f"{column}[1]", f"list_sum({by_place})"]
        elif kind == "VARCHAR":  # hash() follows a collation, under which 'a' and 'A' may be equal
            exact.append(f'{column} COLLATE "binary"')
        elif fold_case(name) not in (id_, "_rc_row"):
            # In a nested value, FLOAT rounds off the last bits.
            coarse = _DOUBLE_IN_TYPE.sub(lambda found: found[1] or "FLOAT", kind)
            exact.append(column if coarse == kind else f"TRY_CAST({column} AS {coarse})")
        exact += [f"if(isfinite({number}), 0, {number})" for number in numbers]
        floats += [f"if(isfinite({number}), {number}, 0)::DOUBLE" for number in numbers]
    return [f"(hash({', '.join(exact) or 0}) >> 1)::BIGINT", *floats]
