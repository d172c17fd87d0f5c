"""Count how far the values of a column lie in a key: on a sample of them, or on all rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

from relclust.base.quoting import all_of, quote
from relclust.schemas.description import Description, Link
from relclust.schemas.samples import ColumnSample, TableSample
from relclust.sources.duck.session import Session

_VALUES = 400  # of each column; a share of them is then known to a few percent
_STEPS = (-3, -1, 1, 3)  # from a number to the neighbours that show how full the key is there


@dataclass(frozen=True)
class Overlap:
    values: int  # distinct ones that were tried
    share: float  # of them that the key has
    chance: float  # the share of their neighbours that it has, for numbers
    low: float  # the key's least and greatest number
    high: float


class Probes:
    """Some values of every column, in one table, so that one read of a key tries them all."""

    def __init__(self, session: Session, samples: list[TableSample]) -> None:
        self._session, self._found = session, dict[tuple[str, str], dict[int, Overlap]]()
        self._numbers: dict[tuple[str, str], int] = {}
        self.sql = session.store("SELECT 0 AS owner, '' AS kind, '' AS v LIMIT 0")
        for sample in samples:
            selects = []
            for name, column in sample.columns.items():
                self._numbers[sample.table.name, name] = owner = len(self._numbers)
                selects.append(
                    f"(SELECT {owner}, '{column.kind}', {_as_text(column, 'v')} "
                    f"FROM (SELECT DISTINCT {quote(name)} AS v FROM {sample.sql}) "
                    f"WHERE v NOTNULL ORDER BY hash(v) LIMIT {_VALUES})"
                )
            if selects:
                session.run(f"INSERT INTO {self.sql} {' UNION ALL '.join(selects)}")

    def overlap(
        self, child: TableSample, column: str, parent: TableSample, key: str
    ) -> Overlap | None:
        """None if the sample has no value of the key's kind."""
        if (parent.table.name, key) not in self._found:
            self._found[parent.table.name, key] = self._try(parent, parent.columns[key])
        return self._found[parent.table.name, key].get(self._numbers[child.table.name, column])

    def _try(self, parent: TableSample, key: ColumnSample) -> dict[int, Overlap]:
        value, steps, ends = "v", [0], "0, 0"
        keys = f"SELECT {_as_text(key, quote(key.name))} AS k FROM {parent.table.sql}"
        if key.kind == "number":
            value, steps, ends = "TRY_CAST(v AS DOUBLE) + step", [0, *_STEPS], "min(k), max(k)"
            keys = f"SELECT TRY_CAST({quote(key.name)} AS DOUBLE) AS k FROM {parent.table.sql}"
        rows = self._session.rows(
            f"WITH _rc_tried AS (SELECT owner, step, {value} AS k FROM {self.sql}, "
            f"unnest({steps}) _(step) WHERE kind = '{key.kind}'), "
            f"_rc_found AS (SELECT DISTINCT k FROM ({keys}) SEMI JOIN _rc_tried USING (k)) "
            "SELECT owner, count(*) FILTER (step = 0), avg((f.k NOTNULL)::INT) FILTER (step = 0), "
            "coalesce(avg((f.k NOTNULL)::INT) FILTER (step <> 0), 0) "
            "FROM _rc_tried t LEFT JOIN _rc_found f ON t.k = f.k GROUP BY owner"
        )
        low, high = self._session.rows(
            f"SELECT {ends}" + f" FROM ({keys})" * (key.kind == "number")
        )[0]
        return {row[0]: Overlap(row[1], row[2], row[3], low or 0, high or 0) for row in rows}


def _as_text(column: ColumnSample, sql: str) -> str:
    return f"TRY_CAST({sql} AS TIMESTAMP)::VARCHAR" if column.kind == "time" else f"{sql}::VARCHAR"


def counted(session: Session, schema: Description, link: Link) -> Link:
    """The link with its exact numbers of referring rows and of orphans."""
    child, parent = schema.tables[link.child].sql, schema.tables[link.parent].sql
    present = all_of(f"c.{quote(name)} NOTNULL" for name in link.child_columns)
    referring, orphans = session.rows(
        f"SELECT (SELECT count(*) FROM {child} c WHERE {present}), (SELECT count(*) FROM {child} c "
        f"ANTI JOIN {parent} p ON {schema.condition(link, 'c', 'p')} WHERE {present})"
    )[0]
    return replace(link, referring=referring, orphans=orphans)
