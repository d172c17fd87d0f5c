"""`Subset`: a few results that cover a join, and the small database that they come from."""

from __future__ import annotations

import os
from collections import Counter

import numpy as np
import pyarrow as pa

from relclust.base.arrays import count_column, text_column
from relclust.engine.marks import Mark
from relclust.results.subset_files import check_target, write_excerpt
from relclust.schemas.excerpts import Excerpt
from relclust.space.features import Feature, shown_features
from relclust.views import html, terminal
from relclust.views.values import as_text, values

_KINDS = {"level": "levels", "least": "extremes", "greatest": "extremes", "null": "NULLs"}


class Subset:
    """Real results that cover a join, with their source rows. See docs/subsets.md."""

    def __init__(
        self,
        results: pa.Table,
        count: int,
        covered: list[Mark],
        uncovered: pa.Table,
        excerpt: Excerpt,
    ) -> None:
        self.results, self.count, self.uncovered = results, count, uncovered
        self._covered, self._excerpt = covered, excerpt

    @property
    def tables(self) -> dict[str, pa.Table]:
        """By name, the source rows of the results, and every row that they refer to."""
        return dict(self._excerpt.tables)

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the tables to a new .duckdb file, or as Parquet files to a new or empty folder."""
        write_excerpt(self._excerpt, check_target(path, overwrite))

    def __repr__(self) -> str:
        tables = (f"{title}\n{terminal.table_text(rows)}" for title, rows in self._shown())
        return "\n\n".join([terminal.facts_text(self._facts()), *tables])

    def _repr_html_(self) -> str:
        return html.fragment(self._facts(), self._shown())

    def _facts(self) -> html.Facts:
        covered = Counter(_KINDS[mark.kind] for mark in self._covered)
        missed = Counter(_KINDS[kind] for kind in self.uncovered["kind"].to_pylist())
        shares = [
            f"{kind}: {covered[kind]:,} of {covered[kind] + missed[kind]:,}"
            for kind in dict.fromkeys(_KINDS.values())
            if covered[kind] or missed[kind]
        ]
        categories = dict.fromkeys(mark.column for mark in self._covered if mark.kind == "level")
        orphans = [
            f"{link.orphans:,} by {link.child}.{', '.join(link.child_columns)}"
            for link in self._excerpt.schema.links
            if link.orphans
        ]
        facts = [
            ("results", f"{len(self.results):,} of {self.count:,}"),
            ("covered", ", ".join(shares) + ". Raise n for the rest." * bool(missed)),
            ("categories", ", ".join(categories)),
            (
                "orphans",
                f"{'; '.join(orphans)}. The source lacks these parents too." * bool(orphans),
            ),
        ]
        return [(name, fact) for name, fact in facts if fact]

    def _shown(self) -> html.Tables:
        sizes = [text_column(self.tables), count_column(list(map(len, self.tables.values())))]
        shown = [("Tables", pa.table(sizes, ["table", "rows"])), ("Not covered", self.uncovered)]
        return [(title, rows) for title, rows in [*shown, ("Results", self.results)] if len(rows)]


def marks_table(marks: list[Mark], features: tuple[Feature, ...]) -> pa.Table:
    """Each mark's `column`, `kind`, and `value` as text."""
    by_name = {feature.name: feature for feature in shown_features(features)}

    def text(mark: Mark) -> str | None:
        if not isinstance(mark.value, float):
            return mark.value
        own = by_name[mark.column].in_own_units(np.array([mark.value]))
        return as_text(values(pa.chunked_array([own]))[0]).removesuffix(".0")

    columns = [mark.column for mark in marks], [mark.kind for mark in marks], map(text, marks)
    return pa.table(list(map(text_column, columns)), ["column", "kind", "value"])
