"""The result of a fit."""

from __future__ import annotations

import copy
import os
import warnings
import weakref
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from relclust.base.errors import RelclustError, RelclustWarning
from relclust.engine.labelled_views import labelling
from relclust.engine.prepared import Prepared
from relclust.engine.preparing import prepare
from relclust.options.join import JoinOptions
from relclust.plan.model import Merging
from relclust.results import rows, storage, summary
from relclust.results.describe import Description, describe
from relclust.results.fitted import Fitted
from relclust.results.verify import check_answer, check_proof
from relclust.space.features import translated
from relclust.views import files, html, plots


@dataclass(eq=False, repr=False)
class Clustering(Fitted):
    """Centers, outliers, cluster sizes, and the true radius or cost. See docs/python.md."""

    _options: JoinOptions | None = None
    _prepared: weakref.ref[Prepared] | None = None
    _description: Description | None = field(default=None, init=False)

    def predict(self, table: Any) -> pa.Table:
        """The table plus cluster_id, center_distance and is_outlier (beyond the radius)."""
        return self.model.predict(table, self._reach)

    def assignment_sql(self) -> str:
        """Plain DuckDB SQL for the query's results plus cluster_id, center_distance, is_outlier."""
        return self.model.assignment_sql(self._reach)

    def label(self, alias: str, source: Any = None) -> pa.Table:
        """A table's rows that have a result once the removed rows are gone, with their cluster.

        That is the center with the least sum of squared distances to the row's `results`. It is
        exact, and never lists the join.
        """
        with self._join(source) as prepared:
            removed = self.origin.removed_sets and check_answer(self, prepared).place.removed_sets
            to = labelling(prepared, alias, removed)
            centers = translated(self.model.centers, self.model.features, to.prepared.features)
            return rows.labels(to.prepared, alias, centers, to.removed).drop_columns(to.added)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one JSON file, whole or not at all. `relclust.load` reads it."""
        with files.replacing(path) as scratch:
            scratch.write_text(storage.dumps(self), encoding="utf-8")

    def verify(self, source: Any = None) -> bool:
        """Read the database afresh and check the centers, the radius or cost, and the proof.

        Returns True, or raises a RelclustError that says what does not hold.
        """
        with closing(self._prepare_again(source)) as prepared:
            check_proof(self, prepared, check_answer(self, prepared))
        return True

    def describe(self, source: Any = None) -> Description:
        """Sizes, radii and ranges (`.clusters`), and why outliers are far (`.outliers`)."""
        if self._description is None or source is not None:
            with self._join(source) as prepared:
                self._description = describe(self, prepared, check_answer(self, prepared))
        return self._description

    def plot(self, x: str | None = None, y: str | None = None) -> Any:
        """A Matplotlib figure: a sample of each cluster, with centers and outliers marked."""
        plots.check_installed()
        found = self.describe()
        model = found._model
        scene = plots.Scene(
            model.features,
            model.distance.weights,
            model.centers,
            found.samples,
            found.far,
            summary.names(self),
        )
        return plots.plot_clusters(scene, x, y)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a single HTML page that needs no network."""
        figure, found = self.plot(), self.describe()
        tables = summary.titled_tables(self)
        tables.insert(1 + (self.traits is not None), ("Clusters", found.clusters))
        tables.append(("What makes each outlier far", found.outliers))
        picture = (
            plots.as_png(figure),
            "A sample of each cluster, with the centers and the outliers",
        )
        page = html.page(
            summary.findings(self), summary.facts(self), picture, tables, self.origin.query
        )
        with files.replacing(path) as scratch:
            scratch.write_text(page, encoding="utf-8")

    def __repr__(self) -> str:
        return summary.as_text(self)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_options": None, "_prepared": None}

    def __copy__(self) -> Clustering:
        return replace(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> Clustering:
        return replace(
            self, proof=copy.deepcopy(self.proof, memo), model=copy.deepcopy(self.model, memo)
        )

    def _repr_html_(self) -> str:
        return html.fragment(summary.facts(self), summary.titled_tables(self))

    @contextmanager
    def _join(self, source: Any) -> Iterator[Prepared]:
        """The join that was fitted while it is open, and after that a fresh one."""
        prepared = self._prepared() if self._prepared and source is None else None
        if prepared is None or prepared.is_closed:
            with closing(self._prepare_again(source)) as fresh:
                yield fresh
        else:
            with prepared.lock, prepared.shards.in_use():
                yield prepared

    def _prepare_again(self, source: Any) -> Prepared:
        client = None
        if source is None and self._options is None:
            raise RelclustError(
                "A loaded model has no database. Name it: verify(source), describe(source) or "
                "label(alias, source)."
            )
        if source is None and self._options is not None:
            source, client = self._options.source, self._options.client
            client = None if getattr(client, "status", "running") != "running" else client
        given: dict[str, Any] = {"scale": self.scale, "nulls": self.model.nulls, "client": client}
        with warnings.catch_warnings(action="ignore", category=RelclustWarning):
            options = JoinOptions(source, self.origin.query, **self.origin.reading | given)
            return prepare(options, Merging(only=frozenset(self.origin.merged)))
