"""`Join` and `cluster`: the Python interface."""

from __future__ import annotations

import copy
import os
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.api.one_shot import sample_of
from relclust.base import forks, limits
from relclust.base.errors import RelclustError
from relclust.engine.labelled_views import check_same_rows
from relclust.engine.objectives import OBJECTIVES
from relclust.engine.prepared import Prepared
from relclust.engine.preparing import prepare
from relclust.engine.remaining import Remaining
from relclust.engine.suspects import judge
from relclust.engine.whole_views import prepared_for, with_plain_angles
from relclust.options.declaring import shared_out, taking, with_options
from relclust.options.fit import AUTO, FitOptions, SweepOptions
from relclust.options.join import JoinOptions
from relclust.options.suspects import EVERY_TABLE, SuspectOptions
from relclust.plan.paths import merging_facts
from relclust.results import rows
from relclust.results.accepting import accepted_ids
from relclust.results.assembling import assemble, with_distance
from relclust.results.baseline import learnt_from
from relclust.results.clustering import Clustering
from relclust.results.new_rows import as_rows, coordinates
from relclust.results.suspects import Suspects, assemble_suspects, removal_details
from relclust.space.oracle import Farthest
from relclust.views import plots, terminal, text
from relclust.views.progress import progress_line
from relclust.views.unused import unused_facts


def cluster(
    source: Any, query: str, k: int | str, z: float | str = 0, **options: Any
) -> Clustering:
    """Prepare a join and cluster it once. Takes the options of `Join` and `Join.cluster`."""
    of_join, of_fit = shared_out(options, JoinOptions, FitOptions)
    chosen = FitOptions(k, z, **of_fit)
    with Join(source, query, **of_join) as join:
        return join._cluster(chosen)


cluster.__doc__ = with_options(cluster, FitOptions, JoinOptions)


class Join:
    """A join that is prepared once and asked many times. It is never materialized.

    `source` is a DuckDB file or connection, a SQLite file, a Postgres URL, a workbook, a folder of
    data files, a dict of tables, or one frame, whose name is then t.
    `query` is one SELECT. docs/python.md gives every argument.
    """

    @taking(JoinOptions)
    def __init__(self, options: JoinOptions) -> None:
        """Read the tables, and count and measure their join."""
        self._prepared = prepare(options)
        self._process = os.getpid()

    @property
    def features(self) -> list[str]:
        """The names of the coordinates."""
        return list(self.scale)

    @property
    def scale(self) -> dict[str, float]:
        """What each feature is divided by."""
        return self._prepared.scale

    @property
    def missing(self) -> dict[str, int]:
        """By table, the rows that join but have a NULL, NaN or infinite feature."""
        return dict(self._prepared.missing)

    @property
    def unused(self) -> dict[str, dict[str, int]]:
        """By table: its `rows`, how many are in no result (`unused`), and those by cause."""
        return copy.deepcopy(self._prepared.unused)

    def count(self, box: Mapping[str, Any] | None = None) -> int:
        """The exact number of results; given `box={"temp": (low, high)}`, of those inside it."""
        with self._open() as prepared:
            return prepared.count if box is None else prepared.count_in(box)

    def sample(
        self, n: int, box: Mapping[str, Any] | None = None, seed: int | None = None
    ) -> pa.Table:
        """n independent uniform results."""
        with self._open() as prepared:
            return sample_of(prepared, n, box, seed)

    def farthest(self, centers: Any, n: int = 1) -> pa.Table:
        """The n results farthest from their nearest center, in order, with center_distance."""
        n = limits.whole("n", n, 0, limits.SAMPLE)
        with self._open() as prepared:
            coords = coordinates(as_rows(centers, prepared.features, "centers"), prepared.features)
            if not len(coords) or np.isnan(coords).any():
                raise RelclustError(
                    "centers needs at least one row, and no NULL, NaN or infinite feature."
                )
            found = prepared.search(Farthest(coords, n=max(1, min(n, prepared.count))))
            return with_distance(
                prepared.results(found.points.ids[:n]), found.scores[:n] * prepared.unit
            )

    def profiles(self, alias: str) -> pa.Table:
        """A table's rows that have a result, with `results` and `mean_<feature>` over those.

        It is exact. For a category, the mean is the most common value.
        """
        with self._open(alias) as prepared:
            return rows.profiles(prepared, alias)

    @taking(FitOptions)
    def cluster(self, options: FitOptions) -> Clustering:
        """Choose k centers and z outliers, so that the objective is small.

        Outliers are results, or with `outliers_from`, rows of tables or values of a column.
        docs/methods.md compares the methods.
        """
        return self._cluster(options)

    @taking(SuspectOptions)
    def suspects(self, options: SuspectOptions) -> Suspects:
        """The rows that look wrong, by their own features and by all that they join with.

        docs/suspects.md gives the method.
        """
        return self._suspects(options)

    @taking(SweepOptions)
    def sweep(self, options: SweepOptions) -> pa.Table:
        """The radius and bound, or the cost, for several k or z. `time_limit` is for each row."""
        grid = options.grid()
        OBJECTIVES[options.objective].check(options.objective, self._prepared.options)
        with (
            self._open(options.outliers_from) as prepared,
            progress_line(prepared.unit) as progress,
        ):
            return OBJECTIVES[options.objective].sweep(prepared, grid, progress)

    def explain(self) -> str:
        """The join tree, its bags and their sizes, the features, the labels and the count."""
        with self._open() as prepared:
            weights = prepared.row_weights
            columns = {*weights, *(name for f in prepared.features for name in f.outputs)}
            labels = [
                output.name for output in prepared.query.outputs if output.name not in columns
            ]
            facts = [
                ("results", f"{prepared.count:,}"),
                (
                    "features",
                    text.features_text(prepared.features, prepared.scale, prepared.options.weights),
                ),
                *[("row weights", " * ".join(weights))] * bool(weights),
                ("labels", ", ".join(labels) or "none"),
                *unused_facts(prepared.unused, prepared.missing, prepared.options.nulls),
                *merging_facts(prepared.query),
                *prepared.shards.facts(),
            ]
            tree = text.tree_text(*prepared.layout())
            return f"Join tree\n{tree}\n\n{terminal.facts_text(facts)}"

    def plot(self) -> Any:
        """A Matplotlib figure of the join tree."""
        with self._open() as prepared:
            bags, edges = prepared.layout()
            return plots.plot_tree(bags, edges, prepared.count)

    def close(self) -> None:
        """Free the index and the staged tables. Results stay usable."""
        with self._prepared.lock:
            if not self._prepared.is_closed:
                self._prepared.close()

    def __enter__(self) -> Join:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        features = text.printable(", ".join(self.features))
        return f"<relclust.Join of {self._prepared.count:,} results on {features}>"

    def _cluster(self, options: FitOptions) -> Clustering:
        OBJECTIVES[options.objective].check(options.objective, self._prepared.options)
        with self._open(options.outliers_from) as prepared:
            rest, details = None, dict[str, Any]()
            if options.z == AUTO:
                rest, details = _without_suspects(prepared, options)
                options = replace(options, z=0)
            with progress_line(prepared.unit) as progress:
                answer = OBJECTIVES[options.objective].fit(prepared, options, progress, rest)
            fitted = assemble(prepared, options, answer)
            if rest is not None:
                fitted = replace(fitted, z=len(rest.removed), details=fitted.details | details)
            return Clustering(
                **vars(fitted), _options=prepared.options, _prepared=weakref.ref(prepared)
            )

    def _suspects(self, options: SuspectOptions, emptied: frozenset[str] = frozenset()) -> Suspects:
        self._prepared.options.refuse_row_weights("suspects")
        old = None if options.baseline is None else learnt_from(options.baseline, "suspects")
        if old and options.by == "row" != old.by:
            raise RelclustError("The baseline was learnt by value. Learn one with by='row'.")
        accept = accepted_ids(options.accept)
        with self._open(options.of) as opened:
            prepared = with_plain_angles(opened)
            judged = judge(prepared, options, baseline=old, more=len(accept))
            return assemble_suspects(prepared, options, judged, accept, old, emptied)

    @contextmanager
    def _open(self, names: object = None) -> Iterator[Prepared]:
        """`names` are the relations whose rows the caller needs, as `outliers_from` gives them."""
        if os.getpid() != self._process:
            raise forks.inherited("This Join")
        with self._prepared.lock:
            if self._prepared.is_closed:
                raise RelclustError("This Join is closed. Prepare a new one.")
            with self._prepared.shards.in_use():
                prepared = prepared_for(self._prepared, names)
                with prepared.shards.in_use():
                    yield prepared


def _without_suspects(prepared: Prepared, options: FitOptions) -> tuple[Remaining, dict[str, Any]]:
    """For z="auto": the join without the rows that stand out, and why each of them went."""
    prepared.options.refuse_row_weights("z='auto'")
    plain, asked = with_plain_angles(prepared), SuspectOptions(options.outliers_from or EVERY_TABLE)
    judged = judge(plain, asked, "outliers_from")
    if plain is not prepared:
        prepared.choose(plain.sources)
        check_same_rows(plain, prepared, {s: s for s in range(len(plain.sources))}, judged.sets())
    return Remaining.of(prepared, judged.sets()), removal_details(plain, asked, judged)
