"""`Segmentation`, the `Clustering` that `segment` gives."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, as_column
from relclust.base.errors import RelclustError, StatementError
from relclust.base.quoting import find_name
from relclust.results.clustering import Clustering
from relclust.results.describe import Description
from relclust.results.new_rows import coordinates
from relclust.results.segments import summary
from relclust.results.segments.assembling import cost_of
from relclust.results.segments.describing import describe_segments
from relclust.results.segments.model import SegmentModel
from relclust.solvers.groups import TIE
from relclust.sources.opening import open_session
from relclust.views import files, html, plots, segment_plots

_SAME_COST = 1e-6  # relative; DuckDB's threads add in any order


@dataclass(eq=False, repr=False)
class Segmentation(Clustering):
    """The segments of one table's rows. See docs/segments.md."""

    model: SegmentModel

    def label(self, alias: str | None = None, source: Any = None) -> pa.Table:
        """Every row of the table with its figures, cluster_id, center_distance and is_outlier.

        An outlier is in no segment, so its cluster_id is NULL. `source` may be a later database.
        """
        table = self.details["table"]
        if alias is not None and not find_name(alias, [table, self.details["alias"]]):
            raise RelclustError(f"These are segments of {table}, and not of {alias!r}.")
        labelled = self.predict(self._figures(source))
        at = labelled.num_columns - 3
        rows = as_column(np.arange(len(labelled)), np.array(labelled[at + 2].to_pylist(), bool))
        return labelled.set_column(at, labelled.field(at), labelled[at].take(rows))

    def verify(self, source: Any = None) -> bool:
        """Read the database afresh and check the sizes and the cost. Returns True, or raises."""
        assert self.sizes is not None
        nearest, distances = self.model.nearest(self._values(source))
        is_kept = distances <= self._reach * (1 + TIE)
        sizes = np.bincount(nearest[is_kept], minlength=len(self.centers)).tolist()
        if len(nearest) != self.count or sizes != self.sizes["size"].to_pylist():
            raise RelclustError(
                f"The table now has {len(nearest):,} rows, in segments of {sizes}. The model says "
                f"{self.count:,}, and {self.sizes['size'].to_pylist()}."
            )
        cost = cost_of(distances[is_kept], self.objective)
        if not math.isclose(cost, self.cost, rel_tol=_SAME_COST, abs_tol=_SAME_COST**2):
            raise RelclustError(f"The cost is now {cost:g}, and the model says {self.cost:g}.")
        return True

    def describe(self, source: Any = None) -> Description:
        """Sizes, radii and ranges (`.clusters`), and why outliers are far (`.outliers`)."""
        if self._description is None or source is not None:
            typical, values = np.array(self.details["typical"], float), self._values(source)
            self._description = describe_segments(self.model, values, self._reach, typical)
        return self._description

    def plot(self, x: str | None = None, y: str | None = None) -> Any:
        """A Matplotlib picture of each segment's figures, or given `x` or `y`, of its rows."""
        plots.check_installed()
        names = [f"{c}: {words}" for c, words in enumerate(summary.segments_in_words(self))]
        if x is None and y is None:
            deviations = np.array(self.details["deviations"])
            return segment_plots.plot_profiles(
                self.features, names, summary.cells(self), deviations
            )
        knees = [axis.knee for axis in self.model.axes]
        found = self.describe()
        scene = plots.Scene(
            self.model.features,
            np.array(self.details["weights"]),
            np.array(self.details["typical"][:-1], float),
            found.samples,
            found.far,
            names,
        )
        return segment_plots.plot_rows(scene, knees, x, y)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a single HTML page that needs no network."""
        picture = plots.as_png(self.plot()), "The figures of each segment"
        tables, facts = summary.titled_tables(self), summary.facts(self)
        page = html.page(summary.findings(self), facts, picture, tables, self.origin.query)
        with files.replacing(path) as scratch:
            scratch.write_text(page, encoding="utf-8")

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        tables = html.fragment(summary.facts(self), summary.titled_tables(self))
        return f"<div>{html.findings(summary.findings(self)[0])}{tables}</div>"

    def _values(self, source: Any) -> Floats:
        return coordinates(self._figures(source), self.model.features)

    def _figures(self, source: Any) -> pa.Table:
        if source is None and self._options is None:
            raise RelclustError(
                "A loaded model has no database. Name it: verify(source), describe(source) or "
                "label(table, source)."
            )
        source = self._options.source if source is None and self._options else source
        query = self.origin.query
        with open_session(source, query, self.origin.reading.get("csv")) as session:
            try:
                return session.arrow(session.restated.get(query, query))
            except StatementError as error:
                raise RelclustError(
                    f"The figures of {self.details['table']} cannot be summed up in this database, "
                    f"which needs the tables and columns of the fit. {error}"
                ) from None
