"""A query, planned and staged in DuckDB. It counts and samples without any index."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, Ints
from relclust.base.errors import RelclustError
from relclust.base.memory import Allowance, check_memory
from relclust.base.quoting import find_name, fold_case
from relclust.options.join import JoinOptions
from relclust.plan.merging import marked_view
from relclust.plan.model import MARK, MERGE_ALL, Merging, Path, Query
from relclust.plan.tokens import mentioned
from relclust.sources.duck.blank import check_query
from relclust.sources.duck.session import Session
from relclust.sources.opening import forms_of, open_session
from relclust.sources.pandas_index import indexes_as_keys
from relclust.sources.text.options import Forms
from relclust.space.categories import Category
from relclust.space.choosing import choose_columns, features_of, place_columns, place_features
from relclust.space.features import Feature
from relclust.space.signatures import Signatures
from relclust.sql_oracles import diagnosis, doubtful_features, lookups, signatures, yannakakis
from relclust.sql_oracles.attempts import staged_tree
from relclust.sql_oracles.conditions import conditions
from relclust.sql_oracles.coordinates import category_of, list_length, merged_category
from relclust.sql_oracles.readers import fingerprint
from relclust.sql_oracles.staging import Split

_BYTES_TO_SAMPLE = 64  # for each row: its id, key and weight, and the sums to draw it by


@dataclass(frozen=True)
class Request:
    """What one shard reads. Two requests that are equal give the same rows the same ids."""

    options: JoinOptions
    split: Split | None = None
    threads: int | None = None  # for DuckDB, where other workers share the machine
    meaning: Mapping[str, str] | None = None  # the caller's DuckDB settings, for a worker
    merging: Merging = MERGE_ALL
    session: Session | None = None  # that of another join of the same query, which closes it


class StagedJoin:
    def __init__(self, request: Request) -> None:
        self.request, options = request, request.options
        self.session = request.session or open_session(
            options.source,
            check_query(options.query),
            options.csv,
            request.meaning,
            defers_columns=True,
            max_memory=options.max_memory,
        )
        self.memory = Allowance(options.max_memory)
        try:
            if request.threads is not None:
                self.session.run(
                    f"SET threads = least({request.threads}, current_setting('threads'))"
                )
            self.tree = staged_tree(
                self.session, options, request.merging, request.split, self._take
            )
            self.features = features_of(self.columns, options, partial(list_length, self.tree))
            self.features += place_features(self.query.outputs, options)
        except BaseException:
            self.close()
            raise

    def _take(self, query: Query) -> Query:
        options = self.request.options
        _check_doubts(self.session, query, options)
        self.columns = choose_columns(indexes_as_keys(self.session, query), options)
        self.query = replace(query, derived=place_columns(query.outputs, options))
        return self.query

    def close(self) -> None:
        self.memory.close()
        if self.request.session is None:
            self.session.close()

    def make_room(self, needed: int) -> None:
        """Get ready for arrays of so many bytes. If they go to disk, so must DuckDB's tables."""
        check_memory(needed, self.request.options.max_memory)
        self.session.limit_memory(self.memory.limit)

    def marked_view(self, view: Path, condition: str) -> str:
        return marked_view(self.query, self.session, view, condition)

    def first_marked(self, relation: int) -> int | None:
        rows = self.tree.staging.readers[relation].sql
        return self.session.value(f"SELECT min(_rc_id) FROM {rows} WHERE {MARK}")

    def checked_session(self) -> Session:
        """The session, if its tables still hold what was staged."""
        with self.tree.staging.unchanged():
            return self.session

    def file_forms(self) -> Forms:
        return forms_of(self.session)

    def outline(self) -> tuple[Query, list[str], tuple[Feature, ...]]:
        """The plan, the feature columns, and their features as far as this shard's rows tell."""
        features = (
            replace(f, category=category_of(self.tree, f)) if f.category else f
            for f in self.features
        )
        return self.query, [o.name for o in (*self.columns, *self.query.derived)], tuple(features)

    def rows_with(self, column: str) -> int:
        """The rows that have a result, or may have, in the table that holds an output column."""
        node, staged = self.tree.place(column)
        return self.session.value(f"SELECT count({staged}) FROM {self.tree.nodes[node].view}")

    def merged_category(self, feature: Feature, parts: list[Category]) -> Category:
        return merged_category(self.session, feature, parts)

    def doubts(self, spans: dict[str, float]) -> list[str]:
        """Why the default features may be a mistake. `spans` has each one's range."""
        return doubtful_features.doubts(self.tree, self.features, spans)

    def layout(self) -> tuple[list[tuple[str, int]], list[tuple[int, int, str]]]:
        """The join tree: each bag's tables and rows; each edge's parent, child and condition."""
        tree = self.tree
        return (
            [(tree.title(i), node.size) for i, node in enumerate(tree.nodes)],
            [(edge.parent, edge.child, tree.condition(edge)) for edge in tree.edges],
        )

    def digest(self) -> list[tuple[int, int]]:
        """A fingerprint of each subquery's rows."""
        pairs = zip(self.tree.staging.readers, self.query.relations, strict=True)
        return [
            fingerprint(self.session, r, list(rel.columns)) for r, rel in pairs if r.kind == "copy"
        ]

    def expect(self, digest: list[tuple[int, int]]) -> None:
        if self.digest() != digest:
            raise RelclustError(
                "A subquery gave different rows on different workers, as a LIMIT, a sample or a "
                "sum of floats can. Store its result as Parquet, and join that."
            )

    def why_empty(self) -> str:
        return diagnosis.why_empty(self.tree, self.features)

    def count(self, box: Mapping[str, Any] | None = None) -> int:
        return yannakakis.count(self.tree, conditions(self.tree, self.features, box))

    def sample(self, n: int, box: Mapping[str, Any] | None, seed: int | None) -> Ints | None:
        placed = conditions(self.tree, self.features, box)
        with self.memory.applied():
            self.make_room(_BYTES_TO_SAMPLE * sum(node.size for node in self.tree.nodes))
            return yannakakis.sample(self.tree, placed, n, np.random.default_rng(seed))

    def results(self, ids: Ints, signed: bool = False) -> pa.Table:
        return (
            signatures.signed_results(self.tree, ids) if signed else lookups.results(self.tree, ids)
        )

    def coordinates(self, ids: Ints) -> tuple[Ints, Floats]:
        return lookups.coordinates(self.tree, ids, self.features)

    def whole_rows(self, relation: int, ids: Ints) -> pa.Table:
        return lookups.whole_rows(self.tree, relation, ids)

    def source_rows(
        self, relation: int, ids: Ints, column: str | None
    ) -> tuple[pa.Table, list[str]]:
        return lookups.source_rows(self.tree, relation, ids, column)

    def signatures(self, relation: int, values: list[str], by: str, wanted: Ints) -> Signatures:
        return signatures.signatures(self.tree.staging, relation, values, by, wanted)

    def recomputed_outputs(self) -> list[str]:
        return signatures.recomputed_outputs(self.tree.staging)


def _check_doubts(session: Session, query: Query, options: JoinOptions) -> None:
    """Refuse to pass over a column that a CSV file failed to give as numbers or dates."""
    words, features = mentioned(query.text), options.features
    for output in query.outputs:
        column = output.expression.column
        wanted = not output.is_key if features is None else find_name(output.name, features)
        wanted = wanted and find_name(output.name, options.categories or ()) is None
        if column is None or output.type != "VARCHAR" or not wanted:
            continue
        relation = query.relations[column[0]]
        for (table, name), doubt in session.doubts.items():
            reads = table == fold_case(relation.name) if relation.path else table in words
            if reads and name == column[1]:
                raise RelclustError(doubt)
