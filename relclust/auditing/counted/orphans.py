"""An orphan is a row whose key is in no row of the parent table."""

from __future__ import annotations

from dataclasses import replace

from relclust.auditing.problem import LearntRule, Problem, in_one_column
from relclust.auditing.rows import Database
from relclust.base.quoting import quote
from relclust.options.suspects import THRESHOLD
from relclust.schemas.description import Description, Link
from relclust.solvers.suspects.check import listed
from relclust.space.kinds import NUMBER, kind_of
from relclust.views.reasons import quoted

_SCORE = THRESHOLD + 5


def orphans(database: Database, link: Link) -> Problem:
    condition, names = _has_no_parent(database.schema, link), link.child_columns
    types = database.schema.tables[link.child].columns
    texts = ", ".join(f"t.{quote(name)}::VARCHAR" for name in names)
    found = database.session.rows(
        f"SELECT _rc_row, {texts} FROM {database.chosen(link.child)} t WHERE {condition}"
    )
    reasons = {}
    for key in {row[1:] for row in found}:
        shown = (
            v if kind_of(types[n]) is NUMBER else quoted(v) for n, v in zip(names, key, strict=True)
        )
        pairs = [f"{name} is {value}" for name, value in zip(names, shown, strict=True)]
        reasons[key] = f"{listed(pairs)}, which no row of {link.parent} has"
    column = _likeliest_column(database, link, condition) if found and names[1:] else names[0]
    fault = f"a value of {listed(names)} that no row of {link.parent} has"
    cells = [(row[0], reasons[row[1:]]) for row in found]
    problem = in_one_column(link.child, column, "orphan", fault, _SCORE, cells)
    return replace(problem, condition=condition)


def join_rule(schema: Description, link: Link) -> LearntRule:
    rule = f"each {listed(link.child_columns)} is in {link.parent}"
    sql = f"SELECT * FROM {schema.tables[link.child].sql} t WHERE {_has_no_parent(schema, link)}"
    return LearntRule(link.child, rule, sql, 1 - link.orphans / max(link.referring, 1))


def _has_no_parent(schema: Description, link: Link) -> str:
    types = schema.tables[link.child].columns
    filled = " AND ".join(
        f"t.{quote(name)} " + ("<> ''" if types[name] == "VARCHAR" else "IS NOT NULL")
        for name in link.child_columns
    )
    parent = f"{schema.tables[link.parent].sql} p WHERE {schema.condition(link, 't', 'p')}"
    return f"{filled} AND NOT EXISTS (SELECT 1 FROM {parent})"


def _likeliest_column(database: Database, link: Link, condition: str) -> str:
    """Of a key of several columns, the one whose values the parent lacks most, or else the last."""
    schema, counts = database.schema, {}
    for pair in reversed(list(zip(link.child_columns, link.parent_columns, strict=True))):
        alone = replace(link, child_columns=pair[:1], parent_columns=pair[1:])
        counts[pair[0]] = database.session.value(
            f"SELECT count(*) FROM {database.chosen(link.child)} t "
            f"WHERE {condition} AND {_has_no_parent(schema, alone)}"
        )
    return max(counts, key=counts.__getitem__)
