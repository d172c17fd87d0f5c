"""`Join` and `cluster`: the Python interface."""

from __future__ import annotations

import inspect
import os
import weakref
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base import forks, limits
from relclust.base.errors import RelclustError
from relclust.engine.center import fit, sweep
from relclust.engine.prepared import Prepared
from relclust.engine.preparing import Recipe
from relclust.engine.scales import check_scale
from relclust.options.fit import Options, check_seed, empty_box
from relclust.results.clustering import Clustering
from relclust.results.fitted import assemble, with_distance
from relclust.results.model import coordinates
from relclust.sources.frames import as_arrow
from relclust.space.oracle import Goal, Search
from relclust.sql_oracles.staged import Request
from relclust.views import plots, text
from relclust.views.progress import progress_line


def cluster(source: Any, query: str, k: int, z: float = 0, **options: Any) -> Clustering:
    """Prepare a join and cluster it once. Takes the options of `Join` and `Join.cluster`."""
    of_join, of_fit = (
        [
            name
            for name, p in inspect.signature(function).parameters.items()
            if p.kind == p.KEYWORD_ONLY
        ]
        for function in (Join.__init__, Join.cluster)
    )
    if unknown := [name for name in options if name not in of_join + of_fit]:
        raise RelclustError(
            f"Unknown option {unknown[0]!r}. Choose from: {', '.join(of_join + of_fit)}."
        )
    chosen = Options(k, z, **{name: options.pop(name) for name in of_fit if name in options})
    with Join(source, query, **options) as join:
        return join._cluster(chosen)


class Join:
    """A join that is prepared once and asked many times. It is never materialized.

    `source` is a DuckDB file or connection, a folder of CSV or Parquet files, or a dict of tables.
    `query` is one SELECT. docs/python.md gives every argument.
    """

    def __init__(
        self,
        source: Any,
        query: str,
        *,
        features: Iterable[str] | None = None,
        scale: str | Mapping[str, float] = "robust",
        nulls: str = "drop",
        csv: Mapping[str, Any] | None = None,
        max_bag_rows: int = limits.BAG_ROWS,
        max_memory: int | None = None,
        client: Any = None,
    ) -> None:
        check_scale(scale)
        request = Request.of(source, query, features, csv, max_bag_rows, max_memory)
        self._recipe = Recipe(request, scale, limits.choice("nulls", nulls, limits.NULLS), client)
        self._prepared = self._recipe.prepare()
        self._process = os.getpid()

    @property
    def features(self) -> list[str]:
        return list(self.scale)

    @property
    def scale(self) -> dict[str, float]:
        return self._prepared.scale

    @property
    def missing(self) -> dict[str, int]:
        """By table, the rows that join but have a NULL, NaN or infinite feature."""
        return dict(self._prepared.missing)

    def count(self, box: Mapping[str, Any] | None = None) -> int:
        """The exact number of results; given `box={"temp": (low, high)}`, of those inside it."""
        with self._open() as prepared:
            return prepared.count if box is None else sum(prepared.ask_all("count", box))

    def sample(
        self, n: int, box: Mapping[str, Any] | None = None, seed: int | None = None
    ) -> pa.Table:
        """n independent uniform results."""
        with self._open() as prepared:
            ids = prepared.sample(limits.whole("n", n, 0, limits.SAMPLE), box, check_seed(seed))
            if ids is None:
                raise empty_box()
            return prepared.results(ids)

    def farthest(self, centers: Any, n: int = 1) -> pa.Table:
        """The n results farthest from their nearest center, in order, with center_distance."""
        n = limits.whole("n", n, 0, limits.SAMPLE)
        with self._open() as prepared:
            coords = coordinates(as_arrow(centers, "centers"), prepared.features)
            if not len(coords) or np.isnan(coords).any():
                raise RelclustError(
                    "centers needs at least one row, and no NULL, NaN or infinite feature."
                )
            found = prepared.search(Search(Goal.FARTHEST, coords, n=max(1, min(n, prepared.count))))
            return with_distance(
                prepared.results(found.points.ids[:n]), found.scores[:n] * prepared.unit
            )

    def cluster(
        self,
        k: int,
        z: float = 0,
        *,
        outliers_from: str | Iterable[str] | None = None,
        method: str = "auto",
        seed: int | None = 0,
        time_limit: float | None = None,
        gap: float = 0.02,
        eps: float = 0.1,
        trials: int | None = None,
    ) -> Clustering:
        """Choose k results as centers and z outliers, so that the radius is small.

        Outliers are results, or with `outliers_from`, rows of tables or values of a column.
        docs/methods.md compares the methods.
        """
        return self._cluster(
            Options(k, z, outliers_from, method, seed, time_limit, gap, eps, trials)
        )

    def sweep(
        self,
        k: int | Iterable[int],
        z: float | Iterable[float] = 0,
        *,
        outliers_from: str | Iterable[str] | None = None,
        seed: int | None = 0,
        time_limit: float | None = None,
        gap: float = 0.02,
    ) -> pa.Table:
        """The radius and lower bound for several k or z. `time_limit` is for each row."""
        ks: list[Any] = list(k) if isinstance(k, Iterable) else [k]
        zs = list(z) if isinstance(z, Iterable) else [z]
        if not 0 < len(ks) * len(zs) <= limits.SWEEP:
            raise RelclustError(f"A sweep takes from 1 to {limits.SWEEP:,} pairs of k and z.")
        grid = [Options(a, b, outliers_from, "auto", seed, time_limit, gap) for a in ks for b in zs]
        with self._open() as prepared, progress_line(prepared.unit) as progress:
            return sweep(prepared, grid, progress)

    def explain(self) -> str:
        """The join tree, its bags and their sizes, the features, the labels and the count."""
        with self._open() as prepared:
            columns = {feature.column for feature in prepared.features}
            labels = [
                output.name for output in prepared.query.outputs if output.name not in columns
            ]
            facts = [
                ("results", f"{prepared.count:,}"),
                ("features", text.divisors_text(prepared.scale)),
                ("labels", ", ".join(labels) or "none"),
                *text.missing_facts(prepared.missing, prepared.nulls),
                *prepared.shards.facts(),
            ]
            return (
                f"Join tree\n{text.tree_text(*prepared.ask('layout'))}\n\n{text.facts_text(facts)}"
            )

    def plot(self) -> Any:
        """A Matplotlib figure of the join tree."""
        with self._open() as prepared:
            bags, edges = prepared.ask("layout")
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
        return f"<relclust.Join of {self._prepared.count:,} results on {', '.join(self.features)}>"

    def _cluster(self, options: Options) -> Clustering:
        with self._open() as prepared:
            with progress_line(prepared.unit) as progress:
                solution, proof = fit(prepared, options, progress)
            fitted = assemble(prepared, options, solution, proof)
            return Clustering(**vars(fitted), _recipe=self._recipe, _prepared=weakref.ref(prepared))

    @contextmanager
    def _open(self) -> Iterator[Prepared]:
        if os.getpid() != self._process:
            raise forks.inherited("This Join")
        with self._prepared.lock:
            if self._prepared.is_closed:
                raise RelclustError("This Join is closed. Prepare a new one.")
            with self._prepared.shards.in_use():
                yield self._prepared
