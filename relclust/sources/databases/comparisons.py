"""Make a query's keys and filters compare on the copy as they do in the source.

Each database has its own rules: padded text, collations, the order of an enum, numbers that equal
text. Instead of repeating those rules, we ask the source, for the columns where they may matter.

- For a filter, it gives its verdict on each value. The values on which DuckDB would disagree are
  written into the condition.
- For a key, it counts the pairs of rows that match. If DuckDB counts others, the two sides are put
  into the first normal form under which the counts agree.
- For any other comparison it ranks the values.

What still differs gets a warning that names the column.
"""

from __future__ import annotations

import itertools
import string
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from relclust.base.errors import RelclustError, StatementError, warn
from relclust.base.quoting import fold_case, literal, quote
from relclust.plan.tokens import Span
from relclust.sources.databases.catalog import NoSuchComparisonError, Snapshot, StaleSnapshotError
from relclust.sources.databases.uses import Column, Copy, Filter, Uses, uses_of
from relclust.sources.duck.session import Session
from relclust.sources.text.tables import store

_ASKED = "memory.main._rc_asked"
_MOST_LISTED = 10_000  # values in one condition; a longer query takes seconds to plan
_MOST_GAPS = 300  # in the row ids of a table; each costs a test of every row
_BYTES = "decode(encode({}::VARCHAR))"  # without its collation
_FORMS = (
    _BYTES,
    f"rtrim({_BYTES}, ' ')",
    f"translate({_BYTES}, '{string.ascii_uppercase}', '{string.ascii_lowercase}')",
    f"lower(nfc_normalize({_BYTES}))",
    r"TRY_CAST(regexp_extract({}::VARCHAR, '^\s*([-+]?\d+)(\.0*)?\s*$', 1) AS HUGEINT)",
    "TRY_CAST({} AS DOUBLE)",
)
_Edit = tuple[Span, str]


def follow_source(
    session: Session, snapshot: Snapshot, copies: list[Copy], query: str
) -> tuple[str, set[str]]:
    """The query to run on the copy, and the names of the key columns that the source has judged."""
    uses, judge = uses_of(query, copies), _Judge(session, snapshot)
    edits, settled = [], set()
    for column, is_output in uses.hidden:
        edits += judge.row_id(column, is_output)
    for left, right in uses.keys:
        with judge.asking(left):
            edits += judge.key(left, right)
            settled |= {fold_case(left.name), fold_case(right.name)}
            settled |= {fold_case(c.span.tokens[-1].text) for c in (left, right) if c.span}
    for found in uses.filters:
        with judge.asking(found.column):
            edits += judge.filter(found)
    for column, here, is_order in _ranked(uses):
        with judge.asking(column):
            judge.ranks(column, here, is_order)
    return uses.statement.edited(edits) if edits else query, settled


def _ranked(uses: Uses) -> list[tuple[Column, str, bool]]:
    """The columns to rank: each with SQL for what DuckDB compares, and whether order matters."""
    found = [(c, "v", False) for c in uses.grouped if not c.comparing.equals_alike]
    found += [(c, "v", True) for c in uses.sorted if not c.comparing.sorts_alike]
    bound = "if(typeof(v) LIKE 'ENUM%', v::VARCHAR, NULL), v"
    found += [(c, bound, True) for c in uses.bounded if not c.comparing.sorts_alike]
    return list(dict.fromkeys(found))


@dataclass(frozen=True)
class _Judge:
    session: Session
    snapshot: Snapshot

    @contextmanager
    def asking(self, column: Column) -> Iterator[None]:
        """A comparison that the source does not have is left to DuckDB."""
        try:
            yield
        except RelclustError as error:
            if isinstance(error, StaleSnapshotError) or not self.snapshot.is_open():
                raise
            if not isinstance(error, NoSuchComparisonError):
                self._warn(f"{str(error).rstrip('.')}. So the query", column)

    def filter(self, found: Filter) -> list[_Edit]:
        column, kind = found.column, self._type(found.column)
        is_text = kind == "VARCHAR" or kind.startswith("ENUM")
        if column.comparing.counts_time and any(t.is_string for t in found.span.tokens):
            return []
        if self._is_sure(found, is_text) or column.span is None:
            return []
        theirs = _condition(found, f"t.{quote(column.name)}")
        verdict = "n = 1" if found.is_negated else "coalesce(n = 1, false)"
        ours = f"({_condition(found, 'v')})" + " IS TRUE" * (not found.is_negated)
        value = _BYTES.format("v")
        with self._asked(column, f"CASE WHEN {theirs} THEN 1 WHEN NOT ({theirs}) THEN 0 END"):
            try:
                listed, rest = self._exceptions(value, verdict, ours), found.span.text
            except StatementError:  # DuckDB cannot compare them, so all values are listed
                rest = str(bool(self.session.value(f"SELECT mode({verdict}) FROM {_ASKED}")))
                listed = self._exceptions(value, verdict, rest)
            is_split = listed and self.session.rows(
                f"SELECT 1 FROM {_ASKED} GROUP BY {value} "
                f"HAVING count(DISTINCT coalesce(({verdict})::INT, 2)) > 1 LIMIT 1"
            )
        if is_split or len(listed) > _MOST_LISTED:
            self._warn(f"The condition {found.span.text}", column)
            return []
        name, branches = column.span.text, []
        for answer in (True, False, None):
            values = [text for text, other in listed if other is answer]
            tests = [f"{name} IS NULL"] * (None in values)
            if texts := ", ".join(sorted(literal(text) for text in values if text is not None)):
                tests.append(f"{_BYTES.format(name) if is_text else name} IN ({texts})")
            result = "NULL" if answer is None else str(answer)
            branches += [f"WHEN {test} THEN {result}" for test in tests]
        if not branches and rest == found.span.text:
            return []
        branches = branches or [f"WHEN {name} IS NULL THEN {rest}"]
        return [(found.span, f"(CASE {' '.join(branches)} ELSE {rest} END)")]

    def _is_sure(self, found: Filter, is_text: bool) -> bool:
        """Whether DuckDB is known to agree, so that the column need not be read again."""
        comparing, tokens = found.column.comparing, (*found.before.tokens, *found.after.tokens)
        if found.kind == "pattern":
            return False
        has_text, has_number = (
            any(t.is_string for t in tokens),
            any(t.word[:1].isdigit() for t in tokens),
        )
        is_mixed = has_number if is_text else has_text and self.snapshot.product == "SQLite"
        is_alike = comparing.sorts_alike if found.kind == "order" else comparing.equals_alike
        return is_alike and not is_mixed

    def _exceptions(
        self, value: str, verdict: str, ours: str
    ) -> list[tuple[str | None, bool | None]]:
        return self.session.rows(
            f"SELECT DISTINCT {value}, {verdict} FROM {_ASKED} "
            f"WHERE ({verdict}) IS DISTINCT FROM ({ours}) LIMIT {_MOST_LISTED + 1}"
        )

    def key(self, left: Column, right: Column) -> list[_Edit]:
        kinds = {self._type(left), self._type(right)}
        is_one_kind = len(kinds) == 1 or kinds <= {"SMALLINT", "INTEGER", "BIGINT"}
        if is_one_kind and left.comparing.equals_alike and right.comparing.equals_alike:
            return []
        wanted = self.snapshot.count_matches(
            (left.copy.table, left.name), (right.copy.table, right.name)
        )
        choices = [pair for form in _FORMS for pair in (("{}", form), (form, "{}"), (form, form))]
        for forms in [("{}", "{}"), *choices]:
            if self._count_matches(left, right, forms) == wanted:
                pairs = zip((left, right), forms, strict=True)
                return [edit for pair in pairs for edit in self._normalized(*pair)]
        self._warn(f"The key with {right.name!r} of {right.copy.table.name}", left)
        return []

    def _count_matches(self, left: Column, right: Column, forms: tuple[str, str]) -> int | None:
        a, b = (
            f"(SELECT {form.format(c.sql)} AS k, count(*) AS n FROM {c.copy.path} GROUP BY 1)"
            for c, form in zip((left, right), forms, strict=True)
        )
        with suppress(StatementError):
            sql = f"SELECT sum(a.n::HUGEINT * b.n) FROM {a} a JOIN {b} b ON a.k = b.k"
            return int(self.session.value(sql) or 0)
        return None

    def _normalized(self, column: Column, form: str) -> list[_Edit]:
        """USING has no place for an expression, so there the copy itself is changed."""
        if form != "{}" and column.span is not None:
            return [(column.span, form.format(column.span.text))]
        if form != "{}":
            self.session.run(
                f"{column.copy.create} SELECT * "
                f"REPLACE ({form.format(column.sql)} AS {column.sql}) FROM {column.copy.path}"
            )
        return []

    def ranks(self, column: Column, here: str, is_order: bool) -> None:
        name = f"t.{quote(column.name)}"
        rank = (
            f"CASE WHEN {name} IS NOT NULL THEN dense_rank() OVER (ORDER BY {name} NULLS LAST) END"
        )
        with self._asked(column, rank):
            agrees = self.session.value(
                f"SELECT coalesce(bool_and(n = ours OR {not is_order}), true) "
                "AND count(DISTINCT n) = count(DISTINCT ours) "
                "AND count(DISTINCT n) = count(DISTINCT (n, ours)) "
                f"FROM (SELECT n, dense_rank() OVER (ORDER BY {here}) AS ours FROM {_ASKED} "
                "WHERE n NOTNULL)"
            )
        if not agrees:
            self._warn(
                "An order or a bound" if is_order else "A grouping or a test of equality", column
            )

    def row_id(self, column: Column, is_output: bool) -> list[_Edit]:
        """DuckDB's rowid counts the rows from 0, and between two gaps the source's keeps step."""
        theirs, span = self.snapshot.row_id(column.copy.table, column.name), column.span
        if theirs is None or span is None:
            return []
        ids = self.snapshot.read(self.session, column.copy.table, [], [theirs]).columns[0]
        shifts = (id_ - at for at, id_ in enumerate(ids.conversion.values.to_pylist()))
        runs = [(shift, len(list(rows))) for shift, rows in itertools.groupby(shifts)] or [(0, 0)]
        owner = span[:-1].text
        key = self.snapshot.constraints(column.copy.table).primary_key
        if len(runs) > _MOST_GAPS or "rowid" in map(fold_case, column.copy.titles):
            raise RelclustError(
                f"The {column.name} of {column.copy.table.name} cannot be copied: it has too "
                "many gaps, or a column hides it. "
                f"Use {', '.join(key) or 'a view that names it'}."
            )
        ends = itertools.accumulate(length for _, length in runs)
        branches = (
            f"WHEN {owner}rowid < {e} THEN {s}" for (s, _), e in zip(runs, ends, strict=True)
        )
        sql = f"({owner}rowid + CASE {' '.join(branches)} END)"
        return [(span, sql + f" AS {quote(span.tokens[-1].text)}" * is_output)]

    @contextmanager
    def _asked(self, column: Column, number: str) -> Iterator[None]:
        """A working table: the column as v, and as n the source's answer for each row."""
        rows = self.snapshot.read(self.session, column.copy.table, [column.name], [number])
        store(self.session, _ASKED, ["v", "n"], [found.conversion for found in rows.columns])
        try:
            if collation := column.comparing.collation:
                self.session.run(f"ALTER TABLE {_ASKED} ALTER v TYPE VARCHAR COLLATE {collation}")
            yield
        finally:
            self.session.run(f"DROP TABLE {_ASKED}")

    def _type(self, column: Column) -> str:
        return self.session.describe(f"SELECT {column.sql} FROM {column.copy.path}")[0][1]

    def _warn(self, what: str, column: Column) -> None:
        product = self.snapshot.product
        warn(
            f"{what} may give other rows than in {product}, which compares the column "
            f"{column.name!r} of {column.copy.table.name} by rules that DuckDB lacks. To have "
            f"{product} decide, put that part of the query in a view."
        )


def _condition(found: Filter, column: str) -> str:
    """The condition on a column of this name, without the comments that it may hold."""
    before, after = (
        [literal(token.text) if token.is_string else token.word for token in side.tokens]
        for side in (found.before, found.after)
    )
    return " ".join([*before, column, *after])
