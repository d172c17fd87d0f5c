"""Choose how to split a join of Parquet tables, from their footers and their first rows.

One relation is split by a key. Another table is split along with it if it joins on that key, or on
a key that is unique in a table that is already split. Every worker holds the rest whole.
"""

from __future__ import annotations

import os
from dataclasses import dataclass, replace

import networkx as nx

from relclust.base.errors import RelclustError
from relclust.base.quoting import quote
from relclust.options.join import JoinOptions
from relclust.plan.hypergraph import between
from relclust.plan.model import Expression, Merging, Query
from relclust.plan.planner import plan_query
from relclust.plan.tokens import random_draw, tokenize
from relclust.sources.duck import settings
from relclust.sources.duck.blank import check_query
from relclust.sources.duck.session import FileStamps, Session
from relclust.sources.folders import Files, has_tables, list_tables, needed
from relclust.sources.opening import kind_of, open_session
from relclust.sql_oracles import readers
from relclust.sql_oracles.staged import Request
from relclust.sql_oracles.staging import Split

_PROBED = 200_000  # rows of a table
_BUCKETS = 64  # of hashed keys, for each shard


@dataclass(frozen=True)
class Division:
    """How a join is split: what each shard is to stage, from which files, and that in words."""

    requests: list[Request]
    files: FileStamps
    description: str


def divide(options: JoinOptions, shards: int, merging: Merging) -> Division:
    """Choose the split that leaves the fullest worker with the fewest rows."""
    options = replace(options, source=_parquet_tables(options), client=None)
    with open_session(options.source, options.query) as session:
        query = plan_query(options.query, session, merging)
        probe = _Probe(session, query)
        _check_splittable(query, bool(probe.rows))
        choices = []
        for relation, key, along in probe.choices():
            conditions, share = probe.balanced(relation, key, shards)
            split = probe.split_with(along)
            held = sum(rows * (share if r in split else 1) for r, rows in probe.rows.items())
            choices.append((held, relation, key, conditions))
        _, relation, key, conditions = min(choices, key=lambda choice: choice[0])
        # A worker has a time zone and folders of its own.
        folders = {"file_search_path": os.getcwd(), "home_directory": os.path.expanduser("~")}
        meaning = settings.meaning(settings.read(session)) | folders
        requests = [
            Request(options, Split(relation, c), meaning=meaning, merging=merging)
            for c in conditions
        ]
        return Division(
            requests, session.files, key.replace('"', "").replace("._rc_id", ", by row")
        )


class _Probe:
    """Estimates what a split would do, from each table's row count and its first rows."""

    def __init__(self, session: Session, query: Query) -> None:
        self.session, self.query = session, query
        direct = {r: readers.direct_reader(session, rel) for r, rel in enumerate(query.relations)}
        self.scans = {
            r: found.sql for r, found in direct.items() if found and r not in query.lookups
        }
        self.rows = {
            r: session.value(f"SELECT count(*) FROM {sql}") for r, sql in self.scans.items()
        }
        self._unique: dict[tuple[int, str], bool] = {}

    def choices(self) -> list[tuple[int, str, set[int]]]:
        """List the possible splits: by each join key, and by the row number of each table.

        Each is a relation, SQL for its key, and the set of relations that share the key.
        """
        found = []
        equal: nx.Graph = nx.Graph([(e.left, e.right) for e in self.query.equalities])
        for members in nx.connected_components(equal):
            sides: list[Expression] = [
                s for s in equal if s in members and min(s.relations) in self.rows
            ]
            if sides:
                side = max(sides, key=lambda side: self.rows[min(side.relations)])
                found.append((min(side.relations), side.sql, {min(s.relations) for s in sides}))
        return found + [
            (r, f"{quote(self.query.relations[r].alias)}._rc_id", {r}) for r in self.rows
        ]

    def balanced(self, relation: int, key: str, shards: int) -> tuple[list[str], float]:
        """Share a relation's rows evenly among the shards, by the hash of a key.

        Return an SQL condition for each shard, and the largest share of the rows that one gets.
        """
        bucket = f"hash({key}) % {_BUCKETS * shards}"
        sizes = dict(self._first_rows(relation, f"{bucket}, count(*)", "GROUP BY 1"))
        loads, buckets = [0] * shards, [list[int]() for _ in range(shards)]
        for b in sorted(range(_BUCKETS * shards), key=lambda b: -sizes.get(b, 0)):
            shard = loads.index(min(loads)) if b in sizes else b % shards
            loads[shard] += sizes.get(b, 0)
            buckets[shard].append(b)
        conditions = [f"list_contains({chosen}::UBIGINT[], {bucket})" for chosen in buckets]
        return conditions, max(loads) / max(1, sum(loads))

    def split_with(self, relations: set[int]) -> set[int]:
        """Return these relations and all that are split along with them, through unique keys."""
        split, waiting = set(relations), sorted(relations)
        for r in waiting:
            for other in sorted(self.rows.keys() - split):
                key = ", ".join(equality.left.sql for equality in between(self.query, r, other))
                if key and self._is_unique(r, key):
                    split.add(other)
                    waiting.append(other)
        return split

    def _is_unique(self, relation: int, key: str) -> bool:
        if (relation, key) not in self._unique:
            repeated = self._first_rows(
                relation, "1", f"GROUP BY {key} HAVING count(*) > 1 LIMIT 1"
            )
            self._unique[relation, key] = not repeated
        return self._unique[relation, key]

    def _first_rows(self, relation: int, columns: str, rest: str) -> list:
        alias = quote(self.query.relations[relation].alias)
        rows = f"(FROM {self.scans[relation]} LIMIT {_PROBED}) {alias}"
        return self.session.rows(f"{self.query.prefix} SELECT {columns} FROM {rows} {rest}")


def _parquet_tables(options: JoinOptions) -> dict[str, list[str]]:
    """List the files of each table once, so that all workers read the same ones in one order."""
    kind_of(options.source)  # says what is wrong with one that is no source
    tables = list_tables(options.source) if has_tables(options.source) else None
    used = needed(tables or [], check_query(options.query))
    odd = [name for name, t in used.items() if not (isinstance(t, Files) and t.is_parquet)]
    if tables is None or odd:
        what = f"The table {odd[0]!r}" if odd else "The source"
        raise RelclustError(
            f"{what} is in memory, a database or CSV, and workers read only Parquet files. Write "
            "the tables as Parquet to a folder that every worker can read, or leave out the client."
        )
    return {name: list(files.paths) for name, files in used.items()}


def _check_splittable(query: Query, has_table: bool) -> None:
    if draw := random_draw(tokenize(query.text)):
        raise RelclustError(
            f"The query has {draw}, which would differ from worker to worker. Store that part as "
            "Parquet."
        )
    if not has_table:
        raise RelclustError(
            "Every relation of the query is a subquery, so none can be split among workers. "
            "Name at least one table directly, with its filters in WHERE."
        )
