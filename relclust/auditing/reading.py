"""Make sheets of a table in DuckDB: a sample to learn from, and then all rows in blocks."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relclust.auditing.layout import Columns, Slot
from relclust.auditing.rows import Database
from relclust.base.arrays import Floats, Ints, from_arrow, text_column
from relclust.base.quoting import quote
from relclust.base.threads import in_threads
from relclust.schemas.description import Link, in_type_of
from relclust.solvers.suspects.sheet import BLATANT_ONLY, Counts, Key, Sheet
from relclust.solvers.suspects.shifts import RUN

_SAMPLE_ROWS, _SAMPLE_VALUES, _LEAST_ROWS = 400_000, 16_000_000, 20_000  # read whole up to these
_OF_A_LARGE_TABLE = 4  # of more rows, this many times fewer are drawn, and as many in runs
Faults = Mapping[str, Mapping[str, Ints]]  # by table and column, the rows that were found wrong


@dataclass(frozen=True, eq=False)
class Block:
    sheet: Sheet
    parents: dict[Link, Floats]  # each row's parent, by its position; NaN for none


class Reader:
    """Reads one table by its slots. The cells in `faults` are hidden, in its parents too."""

    def __init__(
        self,
        database: Database,
        table: str,
        slots: Sequence[Slot],
        columns: Columns,
        faults: Faults,
        first_id: int = 0,
    ) -> None:
        self._database, self._table, self.slots, self._faults = database, table, slots, faults
        self._first_id, links = first_id, database.schema.links
        self.features = [slot.feature(table, columns) for slot in slots]
        self.fields = {Key(j): slot.field(table, columns, slots) for j, slot in enumerate(slots)}
        for link in database.schema.parents_of(table):
            for j, slot in enumerate(slots):
                if slot.link is None and slot.names[0] in link.child_columns:
                    self.fields[Key(j)] = replace(self.fields[Key(j)], is_reference=True)
        self.most_rows = int(
            np.clip(_SAMPLE_VALUES // max(len(slots), 1), _LEAST_ROWS, _SAMPLE_ROWS)
        )
        found = {j: slot.columns(table, columns) for j, slot in enumerate(slots)}
        self._present = {
            j: theirs
            for j, theirs in found.items()
            if theirs is not None and slots[j].link in (None, *links)
        }
        self._levels = {
            j: text_column(feature.category.levels)
            for j, feature in enumerate(self.features)
            if feature.category
        }
        self._parents = database.schema.parents_of(table)
        self._joins = {(link, True): self._parent_sql(link) for link in self._parents}
        over_children = (slots[j] for j in self._present if slots[j].how not in ("own", "parent"))
        for link in dict.fromkeys(slot.link for slot in over_children if slot.link):
            self._joins[link, False] = self._child_sql(link)

    def sample(self, of_chosen: bool) -> tuple[Block, Sheet]:
        """Rows drawn from the whole table or the chosen ones, and runs of consecutive rows.

        Both are all the rows, unless those are too many.
        """
        database, table = self._database, self._table
        size = database.size(table) if of_chosen else database.schema.tables[table].rows
        rows = database.chosen(table) if of_chosen else database.numbered(table)
        if size <= self.most_rows:
            block = self._block(database.session.arrow(self._select(rows)), size)
            return block, block.sheet
        one_in = _OF_A_LARGE_TABLE * size // self.most_rows
        drawn = database.session.store(f"FROM {rows} WHERE hash(_rc_row) % {one_in} = 0")
        block = self._block(database.session.arrow(self._select(drawn)), size)
        database.session.run(f"DROP TABLE {drawn}")
        runs = f"(FROM {rows} WHERE _rc_row // {RUN} % {one_in} = 0)"
        return block, self._block(database.session.arrow(self._select(runs, ())), size).sheet

    def blocks(self) -> Iterator[Block]:
        """All chosen rows. Each block's are in order, but the blocks need not be."""
        sql, size = (
            self._select(self._database.chosen(self._table)),
            self._database.size(self._table),
        )
        for batch in self._database.session.batches(sql, self.most_rows // 2):
            yield self._block(pa.Table.from_batches([batch]), size)

    def close(self) -> None:
        """Drop the totals over the children, which may be as large as the table."""
        for (_, is_parent), stored in self._joins.items():
            if not is_parent:
                self._database.session.run(f"DROP TABLE {stored}")

    def counts(self, keys: tuple[Key, ...]) -> Counts:
        """How often each combination of values is in the whole table."""
        names = ", ".join(f"c{key.feature}" for key in keys)
        exact = (
            f"encode(c{k.feature})" if k.feature in self._levels else f"c{k.feature}" for k in keys
        )
        firsts = ", ".join(f"any_value(c{key.feature})" for key in keys)
        links = [self.slots[key.feature].link for key in keys]
        rows = self._select(self._database.numbered(self._table), links)
        found = self._database.session.arrow(
            f"SELECT {firsts}, count(*) FROM (SELECT {names} FROM ({rows})) "
            f"GROUP BY {', '.join(exact)}"
        )
        values = np.array([self._coded(key.feature, found[i]) for i, key in enumerate(keys)])
        known = np.flatnonzero(~np.isnan(values).any(axis=0))
        order = known[np.lexsort(values[::-1, known])]
        return values[:, order], from_arrow(found[len(keys)], np.int64)[order]

    def _select(self, rows: str, links: Collection[Link | None] | None = None) -> str:
        """SQL for these rows, with their partners through `links`, or through all."""
        outputs, joins = ["t._rc_row"], []
        for j, theirs in self._present.items():
            if self.slots[j].link is None:
                outputs.append(f"{theirs[0].sql('t')} AS c{j}")
        for n, ((link, is_parent), sql) in enumerate(self._joins.items()):
            if links is not None and link not in links:
                continue
            aliases = ("t", f"u{n}") if is_parent else (f"u{n}", "t")
            joins.append(
                f"LEFT JOIN {sql} u{n} ON {self._database.schema.condition(link, *aliases)}"
            )
            outputs += [f"u{n}._rc_{j} AS c{j}" for j in self._through(link, is_parent)]
            outputs += [f"u{n}._rc_row::DOUBLE AS p{n}"] * is_parent
        return f"SELECT {', '.join(outputs)} FROM {rows} t {' '.join(joins)}"

    def _through(self, link: Link, is_parent: bool) -> list[int]:
        slots = {j: self.slots[j] for j in self._present}
        return [j for j, s in slots.items() if s.link == link and (s.how == "parent") == is_parent]

    def _parent_sql(self, link: Link) -> str:
        """A parent's key may be there twice, and then its first row counts."""
        database, key = self._database, ", ".join(map(quote, link.parent_columns))
        values = [f"{self._present[j][0].sql()} AS _rc_{j}" for j in self._through(link, True)]
        first = ""
        if not database.is_unique(link.parent, link.parent_columns):
            first = f" QUALIFY row_number() OVER (PARTITION BY {key} ORDER BY _rc_row ASC) = 1"
        outputs = ", ".join(["_rc_row", key, *values])
        return f"(SELECT {outputs} FROM {database.numbered(link.parent)}{first})"

    def _child_sql(self, link: Link) -> str:
        """It is stored, since each read of the table needs it. Its key has the parent's type."""
        schema, through = self._database.schema, self._through(link, False)
        values = [f"{self.slots[j].over_child(self._present[j], 'c')} AS _rc_{j}" for j in through]
        child, parent = (schema.tables[name].columns for name in (link.child, link.parent))
        keys = [
            f"{in_type_of(f'c.{quote(ours)}', child[ours], parent[theirs])} AS {quote(ours)}"
            for ours, theirs in zip(link.child_columns, link.parent_columns, strict=True)
        ]
        return self._database.session.store(
            f"SELECT {', '.join(keys + values)} FROM {schema.tables[link.child].sql} c GROUP BY ALL"
        )

    def _block(self, table: pa.Table, size: int) -> Block:
        ids = from_arrow(table["_rc_row"], np.int64)
        order = np.argsort(ids, kind="stable") if (np.diff(ids) < 0).any() else slice(None)
        ids, names, unknown = ids[order], set(table.column_names), np.full(len(table), np.nan)
        parents = {
            link: from_arrow(table[f"p{n}"], np.float64)[order]
            for n, link in enumerate(self._parents)
            if f"p{n}" in names
        }

        def read(j: int) -> Floats:
            return self._coded(j, table[f"c{j}"])[order] if f"c{j}" in names else unknown

        values, stated, columns = {}, {}, in_threads(read, range(len(self.slots)), len(ids))
        for j, (slot, column) in enumerate(zip(self.slots, columns, strict=True)):
            stated.update({j: column} if slot.link is None else {})
            wrong = self._faults.get(slot.table(self._table), {}).get("".join(slot.names))
            if wrong is not None and (slot.link is None or slot.how == "parent" and parents):
                is_wrong = np.isin(parents[slot.link] if slot.link else ids, wrong)
                column = np.where(is_wrong, np.nan, column)
            values[Key(j)] = column
        counter = self.counts if size > len(ids) else None
        sheet = Sheet(
            self.fields,
            values,
            stated,
            self._first_id + ids,
            size,
            {},
            counter,
            BLATANT_ONLY,
        )
        return Block(sheet, parents)

    def _coded(self, feature: int, column: pa.ChunkedArray) -> Floats:
        if feature in self._levels:
            column = pc.index_in(column.cast(pa.string()), self._levels[feature])
        return from_arrow(column.cast(pa.float64()), np.float64)
