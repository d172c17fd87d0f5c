"""SQL that tells removed rows by their values, on any connection and in any order of the rows."""

from __future__ import annotations

import math
import re

from relclust.base.quoting import all_of, double, literal, quote
from relclust.space.features import is_numeric
from relclust.sql_oracles.staging import Staging

# A subquery's floating sums differ from run to run. The widest of these relative tolerances that
# still tells the rows from all others is used.
_TOLERANCES = (1e-9, 1e-11, 1e-13)
_FLOAT_ULPS = 3e-7  # a sum that was rounded to FLOAT may land on its neighbour
_FLOATING = re.compile(r"(FLOAT|DOUBLE)(\[\d*\])?")
# Past this many characters for one table, rows are told by a digest of their values. The SQL then
# stays quick to plan, and short enough to be given back to us as a query.
_LONG_SQL = 50_000
_SHORTEST_TEST = 15  # characters, as in "t"."x" IS NULL
_ZONED = re.compile("TIMESTAMP WITH TIME ZONE|TIMESTAMPTZ_NS")  # their text depends on the zone


def matching_conditions(
    staging: Staging, relation: int, removed: str, column: str | None
) -> list[str]:
    """Conditions, of which one holds for each row of `removed`, or each value of its `column`."""
    source = staging.query.relations[relation]
    names, tolerances = _telling(staging, relation, removed, column)
    may_digest = not column and not tolerances
    if may_digest:
        tests = staging.session.value(f"SELECT count(*) FROM {removed}") * len(names)
        is_long = tests * _SHORTEST_TEST > _LONG_SQL
        if is_long and (short := _by_digest(staging, relation, removed, names)):
            return short
    selected = [f"{quote(name)}::VARCHAR" for name in names]
    selected += [f"{sql}::DOUBLE" for sql in tolerances.values()]
    rows = staging.session.rows(
        f"SELECT {', '.join(selected)} FROM {removed} b ORDER BY _rc_id ASC"
    )
    conditions = []
    for row in rows:
        slack = dict(zip(tolerances, row[len(names) :], strict=True))
        parts = []
        for name, text in zip(names, row, strict=False):
            value, kind = f"{quote(source.alias)}.{quote(name)}", source.columns[name]
            if math.isfinite(slack.get(name) or math.inf):
                parts.append(_near(value, f"{literal(text)}::{kind}", kind, double(slack[name])))
            else:
                parts.append(_equals(value, kind, text, bytewise=not column))
        conditions.append(all_of(parts))
    if sum(map(len, conditions)) > _LONG_SQL and may_digest:
        return _by_digest(staging, relation, removed, names) or list(dict.fromkeys(conditions))
    return list(dict.fromkeys(conditions))


def _by_digest(staging: Staging, relation: int, removed: str, names: list[str]) -> list[str]:
    """One condition for all the rows, or none if a column has no text that is the same anywhere."""
    source, texts = staging.query.relations[relation], []
    for name in names:
        value, kind = f"{quote(source.alias)}.{quote(name)}", source.columns[name]
        if kind == "TIMESTAMP WITH TIME ZONE":
            value = f"{value} AT TIME ZONE 'UTC'"
        elif _ZONED.search(kind):
            return []
        text, is_number = f"({value})::VARCHAR", _FLOATING.fullmatch(kind)
        # A number has no colon, so it needs no length, for which it would be written twice.
        whole = f"{text} || ':'" if is_number else f"strlen({text}) || ':' || {text}"
        texts.append(f"coalesce({whole}, '-:')")
    digest = f"md5(concat({', '.join(texts)}))"
    listed = staging.session.value(
        f"SELECT string_agg(d, ' ' ORDER BY d ASC) "
        f"FROM (SELECT DISTINCT {digest} AS d FROM {removed} AS {quote(source.alias)})"
    )
    return [f"{digest} IN (SELECT unnest(string_split({literal(listed)}, ' ')))"]


def _telling(
    staging: Staging, relation: int, removed: str, column: str | None
) -> tuple[list[str], dict[str, str]]:
    """The columns that tell the removed rows from the rest, and SQL for each one's tolerance.

    A view's other columns may differ on its next run, as now() does. They are left out if the
    columns that the query uses are enough.
    """
    reader, kinds = staging.readers[relation], staging.query.relations[relation].columns
    everything = [column] if column else list(kinds)
    if reader.kind != "copy":
        return everything, {}
    steady = [name for name in everything if not re.search("FLOAT|DOUBLE", kinds[name])]
    used = [] if column else staging.used(relation)
    plain = [name for name in used if name in steady or _FLOATING.fullmatch(kinds[name])]
    for names in dict.fromkeys(
        map(tuple, (plain, used, dict.fromkeys(plain + steady), everything))
    ):
        floating = [name for name in names if _FLOATING.fullmatch(kinds[name])]
        for share in (*_TOLERANCES, 0.0) if floating else (0.0,):
            slack = {n: _slack(reader.sql, n, kinds[n], share) for n in floating if share}
            if names and not _matches_others(staging, relation, removed, names, slack):
                return list(names), slack
    return everything, {}


def _matches_others(
    staging: Staging, relation: int, removed: str, names: tuple[str, ...], slack: dict[str, str]
) -> bool:
    kinds = staging.query.relations[relation].columns
    same = [f"a.{quote(name)} IS NOT DISTINCT FROM b.{quote(name)}" for name in names]
    widths = [f"{sql} AS _rc_slack{i}" for i, sql in enumerate(slack.values())]
    for i, name in enumerate(slack):
        near = _near(f"a.{quote(name)}", f"b.{quote(name)}", kinds[name], f"b._rc_slack{i}")
        same[names.index(name)] += f" OR (isfinite(b._rc_slack{i}) AND {near})"
    return staging.session.value(
        f"SELECT count(*) > 0 FROM {staging.readers[relation].sql} a SEMI JOIN "
        f"(SELECT {', '.join(['*', *widths])} FROM {removed} b) b ON {all_of(same)} "
        f"WHERE a._rc_id NOT IN (SELECT _rc_id FROM {removed})"
    )


def _slack(table: str, name: str, kind: str, share: float) -> str:
    """A share of the value, or of the column's usual size, since a sum may cancel to about 0."""

    def size(value: str) -> str:
        return (
            f"list_max(list_transform({value}, lambda v: abs(v)))"
            if "[" in kind
            else f"abs({value})"
        )

    share = max(share, _FLOAT_ULPS) if kind.startswith("FLOAT") else share
    own, other = size(f"b.{quote(name)}"), size(f"c.{quote(name)}")
    usual = f"(SELECT median({other}) FROM {table} c WHERE isfinite({other}))"
    is_whole = f"list_count(b.{quote(name)}) = len(b.{quote(name)})" if "[" in kind else "true"
    return f"if({own} IS NOT NULL AND {is_whole}, {double(share)} * greatest({own}, {usual}), NULL)"


def _near(value: str, other: str, kind: str, slack: str) -> str:
    if "[" in kind:
        gap = "lambda p: coalesce(abs(p[1] - p[2]), 'inf')"
        return f"list_max(list_transform(list_zip({value}, {other}), {gap})) <= {slack}"
    return f"{value} BETWEEN {other} - {slack} AND {other} + {slack}"


def _equals(column: str, kind: str, text: str | None, bytewise: bool) -> str:
    if text is None:
        return f"{column} IS NULL"
    if (is_numeric(kind) and "[" not in kind) or kind in ("UUID", "INTERVAL"):
        return f"{column} = {literal(text)}::{kind}"
    if _ZONED.search(kind) and "UNION(" not in kind:
        return f"{column} IS NOT DISTINCT FROM {literal(text)}::{kind}"
    if bytewise:  # a collation could make two different rows look the same
        return f"encode({column}::VARCHAR) = encode({literal(text)})"
    return f"{column}{'' if kind == 'VARCHAR' else '::VARCHAR'} = {literal(text)}"
