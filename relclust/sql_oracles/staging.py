"""Read each relation once: filter it, reduce it by semi-joins, and keep the columns in use.

Staged columns: _rc_r<i> is the row id in relation i, _rc_x<n> the value of expression n, and
_rc_row numbers the rows. Columns that later expressions need keep their own names.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from relclust.base.arrays import Ints
from relclust.base.errors import RelclustError, StatementError
from relclust.base.quoting import all_of, fold_case, quote
from relclust.plan import blocks
from relclust.plan.hypergraph import between
from relclust.plan.model import MATCHED, Expression, Query, SideJoin
from relclust.plan.tokens import tokenize
from relclust.sources.databases.copies import complete
from relclust.sources.duck.session import Session, check_stamps
from relclust.space.signatures import Signatures
from relclust.sql_oracles import readers
from relclust.sql_oracles.census import Census, take_census
from relclust.sql_oracles.changes import Watch, check_writes, last_writes, row_hash
from relclust.sql_oracles.readers import Reader

# So few rows of Parquet files are copied, which costs little memory and makes look-ups quicker.
_COPIED_ROWS = 250_000


@dataclass(frozen=True)
class Split:
    """One shard's share of the rows of one relation, and so of the join."""

    relation: int
    condition: str


class Staging:
    def __init__(self, session: Session, query: Query, split: Split | None = None) -> None:
        self.session, self.query, self.split = session, query, split
        sides = [side for e in query.equalities for side in (e.left, e.right)]
        columns = [output.expression for output in query.computed.values()]
        self.expressions = list(dict.fromkeys([*sides, *columns]))
        self.readers: list[Reader] = []
        self.tables: dict[int, str] = {}
        self.reduced_by: dict[int, list[int]] = {}
        self.value_ids: dict[tuple[int, str], tuple[Ints, Ints]] = {}  # see lookups.value_ids
        self.signed: dict[int, Signatures] = {}  # see signatures.signed_results
        self._types: dict[int, dict[str, str]] = {}
        self._watches: dict[int, Watch] = {}
        self._censuses: dict[int, Census] = {}
        self._writes = last_writes(session.files)
        direct = [readers.direct_reader(session, relation) for relation in query.relations]
        with session.snapshot():
            self._open(direct)
            self._stage_all()
            for r in self._watches:  # later, these may have other rows
                self.census(r)
        check_stamps(session.files)

    def name(self, expression: Expression) -> str:
        return f"_rc_x{self.expressions.index(expression)}"

    def alias(self, r: int) -> str:
        return quote(self.query.relations[r].alias)

    def types(self, r: int) -> dict[str, str]:
        """Of a relation's staged columns."""
        if r not in self._types:
            self._types[r] = dict(self.session.describe(f"FROM {self.tables[r]}"))
        return self._types[r]

    def census(self, r: int) -> Census:
        if r not in self._censuses:
            self._censuses[r] = take_census(self, r)
        return self._censuses[r]

    def filters(self, r: int) -> list[str]:
        query = self.query
        return [c.sql for c in query.conditions if query.is_local(c) and r in c.relations]

    def tests(self, r: int) -> list[SideJoin]:
        """The SEMI and ANTI joins that read this relation alone."""
        query = self.query
        return [side for side in query.sides if query.is_local(side.on) and r in side.on.relations]

    def named(self, r: int) -> str:
        """SQL for a relation under its alias: as staged, or if it is only tested, as it is."""
        if r >= 0:
            return f"{self.tables[r]} AS {self.alias(r)}"
        read = [ref for side in self.query.sides for ref in side.on.columns]
        return blocks.source_sql(r, self.query.tested[r], read)

    def used(self, r: int) -> list[str]:
        return _columns_of(r, self._everything())

    @contextmanager
    def unchanged(self, only: int | None = None) -> Iterator[None]:
        """Within this, `readers` give the staged rows, with all columns, under the ids they had.

        It raises if a table has other rows by now. `only` names the one relation that will be
        read, which spares fetching the other tables' columns from SQLite or Postgres.
        """
        check_stamps(self.session.files)
        check_writes(self._writes)
        if complete(self.session, None if only is None else self.query.relations[only].name):
            for relation, reader in zip(self.query.relations, self.readers, strict=True):
                types = self.session.describe(f"SELECT * EXCLUDE (_rc_id) FROM {reader.sql}")
                relation.columns.update((n, kind) for n, kind in types if n in relation.columns)
        while True:
            with self.session.snapshot():
                watches = self._watches.items()
                moved = [r for r, watch in watches if watch.has_moved(self.session)]
                if not moved:
                    yield
                    return
                copies = {r: self._watches[r].renumbered(self.session) for r in moved}
            for r, copy in copies.items():
                self.readers[r], self._watches[r] = copy, replace(self._watches[r], order=None)

    def watch(self, r: int, column: str) -> None:
        """From now on, a change to this column is a change to the data."""
        if r in self._watches:
            with self.unchanged():
                widened = self._watches[r].with_column(self.session, column)
            self._watches[r] = widened

    def select(self, r: int, columns: str, neighbours: Iterable[int]) -> str:
        """This shard's rows of a relation that pass its filters and match these neighbours."""
        return self.passing(r, columns, self.filters(r) + self._share(r), neighbours)

    def passing(
        self, r: int, columns: str, filters: list[str], neighbours: Iterable[int] = ()
    ) -> str:
        """A SELECT over a relation's rows that pass these filters, and its SEMI and ANTI joins."""
        sql = f"{self.query.prefix} SELECT {columns} FROM {self.readers[r].sql} AS {self.alias(r)}"
        for other in neighbours:
            pairs = between(self.query, r, other)
            keys = ", ".join(dict.fromkeys(self.name(e.right) for e in pairs))
            on = all_of(
                f"({e.left.sql}) {e.operator} _rc_s{other}.{self.name(e.right)}" for e in pairs
            )
            sql += f" SEMI JOIN (SELECT {keys} FROM {self.tables[other]}) _rc_s{other} ON {on}"
        sql += "".join(blocks.side_sql(side, self.named) for side in self.tests(r))
        return f"{sql} WHERE {all_of(filters)}"

    def _share(self, r: int) -> list[str]:
        return [self.split.condition] if self.split and self.split.relation == r else []

    def _open(self, direct: list[Reader | None]) -> None:
        copies: dict[object, Reader] = {}
        for r, (relation, reader) in enumerate(zip(self.query.relations, direct, strict=True)):
            if reader is None:  # the aliases of one view or CTE share its one reading
                source = tokenize(relation.source)
                key = tuple(map(fold_case, source.names())) if source.is_name else r
                if key not in copies:
                    copies[key] = readers.copy_reader(self.session, self.query, relation)
                reader = copies[key]
            self.readers.append(reader)
            if reader.can_change:
                used = tuple(self.used(r))
                self._watches[r] = Watch.of(self.session, relation.name, reader, used)

    def _stage_all(self) -> None:
        """Narrowed relations go first, so that each narrows its neighbours before they are read."""
        query = self.query
        waiting = list(range(len(query.relations)))
        narrowed: list[int] = []

        def narrowing(r: int) -> list[int]:
            return [] if r in query.lookups else [o for o in narrowed if between(query, r, o)]

        def urgency(r: int) -> tuple[bool, ...]:
            after_split = bool(self.split and narrowing(r))
            is_filtered = bool(self.filters(r) or self.tests(r))
            return bool(self._share(r)), after_split, is_filtered, bool(narrowing(r))

        while waiting:
            r = max(waiting, key=urgency)
            waiting.remove(r)
            self.reduced_by[r] = narrowing(r)
            is_narrowed = any(urgency(r))
            self.tables[r] = self._stage(r, is_narrowed)
            narrowed += [r] if is_narrowed else []

    def _stage(self, r: int, is_narrowed: bool) -> str:
        query, alias, reader = self.query, self.alias(r), self.readers[r]
        local = [e for e in self.expressions if query.is_local(e) and r in e.relations]
        later = [e for e in self._everything() if not query.is_local(e)]
        columns = [f"{alias}._rc_id AS _rc_row", f"{alias}._rc_id AS _rc_r{r}"]
        columns += [f"{e.sql} AS {self.name(e)}" for e in local]
        columns += [f"{alias}.{quote(name)}" for name in _columns_of(r, later)]
        if any((r, MATCHED) in e.columns for e in later):
            columns.append(f"true AS {MATCHED}")
        # Plain columns of a table that cannot change need no copy.
        in_place = not reader.can_change and not is_narrowed and all(e.column for e in local)
        if in_place and reader.kind == "parquet":
            in_place = self.session.value(f"SELECT count(*) FROM {reader.sql}") > _COPIED_ROWS
            if in_place:  # any later statement may read the files
                self.session.check_source = partial(check_stamps, self.session.files)
        if in_place:
            return self.session.store(
                f"SELECT {', '.join(columns)} FROM {reader.sql} AS {alias}", view=True
            )
        if r in self._watches:
            columns.append(f"{row_hash(self._watches[r].columns, alias + '.')} AS _rc_h")
        try:
            table = self.session.store(self.select(r, ", ".join(columns[1:]), self.reduced_by[r]))
        except StatementError as error:
            if not str(error).startswith(("Conversion", "Out of Range")):
                raise
            raise RelclustError(
                f"{error}\nExpressions are also computed for rows of {query.relations[r].alias} "
                "that join nothing. Filter those rows, or use TRY(...) or TRY_CAST."
            ) from error
        kept = "*"
        if r in self._watches:
            hashes, kept = f"(SELECT _rc_r{r} AS _rc_id, _rc_h FROM {table})", "* EXCLUDE (_rc_h)"
            self._watches[r] = replace(self._watches[r], staged=hashes)
        return self.session.store(f"SELECT _rc_r{r} AS _rc_row, {kept} FROM {table}", view=True)

    def _everything(self) -> list[Expression]:
        return [*self.expressions, *self.query.conditions, *(side.on for side in self.query.sides)]


def _columns_of(r: int, expressions: list[Expression]) -> list[str]:
    return sorted(
        {name for e in expressions for owner, name in e.columns if owner == r} - {MATCHED}
    )
