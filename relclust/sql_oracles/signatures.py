"""What a staged row holds, in a form by which it can be found again wherever it has moved."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from relclust.base.arrays import Ints, from_arrow, to_arrow
from relclust.base.quoting import quote
from relclust.plan.tokens import tokenize
from relclust.space.signatures import Signatures
from relclust.sql_oracles.lookups import INLINE, among
from relclust.sql_oracles.staging import Staging


def signatures(
    staging: Staging, relation: int, values: Sequence[str], by: str, wanted: Ints
) -> Signatures:
    """Of the staged rows whose "id" or "hash" is wanted. The columns `values` count as staged."""
    session, table, id_ = staging.session, staging.tables[relation], f"_rc_r{relation}"
    with ExitStack() as held:
        if values:
            held.enter_context(staging.unchanged(relation))
            named = ", ".join(f"{quote(name)} AS _rc_v{i}" for i, name in enumerate(values))
            source = f"(SELECT _rc_id AS {id_}, {named} FROM {staging.readers[relation].sql})"
            table = f"(FROM {table} JOIN {source} USING ({id_}))"
        exact, floats = _parts(session.describe(f"SELECT * EXCLUDE (_rc_row) FROM {table}"), id_)
        hashed = f"(hash({', '.join(exact) or 0}) >> 1)::BIGINT"
        key = id_ if by == "id" else hashed
        condition = among(key, wanted)
        if len(wanted) > INLINE:
            condition = (
                f"{key} IN (FROM {held.enter_context(session.borrowed(to_arrow({'w': wanted})))})"
            )
        selected = ", ".join([id_, hashed, *floats])
        rows = session.arrow(f"SELECT {selected} FROM {table} WHERE {condition}")
    numbers = np.array([from_arrow(column, np.float64) for column in rows.columns[2:]])
    ids, hashes = (from_arrow(column, np.int64) for column in rows.columns[:2])
    return Signatures.merged([Signatures(ids, hashes, numbers.reshape(len(floats), len(ids)).T)])


def recomputed_outputs(staging: Staging) -> list[str]:
    """The floating output columns that a subquery has a hand in, whose last bits may vary."""
    return [
        output.name
        for output in staging.query.outputs
        if re.search("FLOAT|DOUBLE", output.type)
        and (
            any(staging.readers[r].kind == "copy" for r in output.expression.relations)
            or any(tokenize(f"({output.expression.sql})").subqueries())
        )
    ]


def _parts(columns: list[tuple[str, str]], id_: str) -> tuple[list[str], list[str]]:
    """SQL for what is hashed, and for the floating numbers, which need only be near."""
    exact, floats = [], []
    for name, kind in columns:
        column, numbers = quote(name), []
        if kind in ("FLOAT", "DOUBLE"):
            numbers = [column]
        elif re.fullmatch(r"(FLOAT|DOUBLE)\[\d*\]", kind):
            numbers = [f"{column}[1]", f"list_sum({column})"]
        elif name != id_ and not re.search(r"\b(FLOAT|DOUBLE)\b", kind):
            exact.append(column)
        exact += [f"if(isfinite({number}), 0, {number})" for number in numbers]
        floats += [f"if(isfinite({number}), {number}, 0)::DOUBLE" for number in numbers]
    return exact, floats
