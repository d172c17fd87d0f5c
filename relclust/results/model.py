"""The part of a clustering that labels rows, in Python and as SQL."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Array, Floats, as_column
from relclust.base.errors import RelclustError
from relclust.base.quoting import all_of, any_of, double, free_name, literal, quote
from relclust.results.new_rows import as_rows, checked_sql, coordinates
from relclust.solvers.groups import TIE
from relclust.space.columns import list_sql
from relclust.space.distance import Distance
from relclust.space.features import Feature, by_column
from relclust.space.products import Products

_MANY_FEATURES = 32  # from here a matrix product finds the nearest center much sooner
_MOST_COLUMNS = 256  # DuckDB plans too slowly for more, so they are put in one list
_MOST_TERMS = 2000  # features times centers; lists also keep the SQL within the limit on a query
ADDED = ("cluster_id", "center_distance", "is_outlier")


@dataclass(frozen=True)
class Model:
    features: tuple[Feature, ...]
    distance: Distance
    centers: Floats
    nulls: str
    prefix: str
    select: str
    body: str
    outputs: dict[str, str]  # name -> type
    removed: tuple[str, ...] | None  # SQL that tells removed rows; None where outliers are results

    def assignment_sql(self, radius: float) -> str:
        """The query's results that have all their features, with the three added columns."""
        gone = f"CASE WHEN {any_of(self.removed or ())} THEN true ELSE false END"
        names = ", ".join(map(quote, self.outputs))
        query = f"{self.prefix}\nSELECT {self.select},\n{gone}\n{self.body}"
        results = f"(\n{query}\n) _rc_q({names}, _rc_gone)"
        present = all_of(f"{column} IS NOT NULL" for column in self._columns)
        if self._is_wide:
            present = f"list_count(_rc_c) = {len(self.features)}"
        flag = None if self.removed is None else "_rc_gone"
        values = {name: quote(name) for name in by_column(self.features)}
        for i, (name, (first, *_)) in enumerate(by_column(self.features).items()):
            if first.is_normalized or first.place:
                values[name] = f"_rc_v{i}"
                value = first.place.sql() if first.place else first.prepared(quote(name))
                results = f"(SELECT *, {value} AS _rc_v{i} FROM {results})"
        if self._is_wide:
            numbers = [
                list_sql(group, values[name], (feature.number(values[name]) for feature in group))
                for name, group in by_column(self.features).items()
            ]
        else:
            numbers = [feature.number(values[feature.column]) for feature in self.features]
        return f"{self._labelled(results, names, numbers, radius, flag)}\nWHERE {present}"

    def prediction_sql(self, table: str, radius: float) -> str:
        """Label any table that has the feature columns."""
        rows, added, numbers = checked_sql(table, self.features, self._is_wide)
        ours = ", ".join(["_rc_d", *added, *self._columns])
        sql = self._labelled(rows, f"* EXCLUDE ({ours})", numbers, radius, None)
        if self.nulls != "error":
            return sql
        failure = f"error({literal(_unfilled('A feature'))})"
        return f"{sql}\nWHERE CASE WHEN list_min(_rc_d) IS NULL THEN {failure} ELSE true END"

    def predict(self, table: Any, radius: float) -> pa.Table:
        table = as_rows(table, self.features, "The table to predict on")
        coords = coordinates(table, self.features, takes_seconds=False)
        if self.nulls == "error" and np.isnan(coords).any():
            name = self.features[np.isnan(coords).any(axis=0).argmax()].name
            raise RelclustError(_unfilled(name))
        nearest, distance = self.nearest(coords)
        missing = np.isnan(distance)
        labels: list[Array] = [nearest.astype(np.int32), distance, distance > radius * (1 + TIE)]
        for name, values in zip(ADDED, labels, strict=True):
            table = table.append_column(
                free_name(name, table.column_names), as_column(values, missing)
            )
        return table

    def nearest(self, coords: Floats) -> tuple[np.ndarray, Floats]:
        """Each point's center and its distance."""
        if coords.shape[1] <= _MANY_FEATURES or not len(coords) or np.isnan(coords).any():
            nearest, squares = self.distance.nearest(coords, self.centers)
        else:
            nearest = Products(self.distance, coords).first_nearest(self.centers)
            squares = self.distance.squares(coords, self.centers[nearest])
        return nearest, np.sqrt(squares) * self.distance.unit

    @property
    def _is_wide(self) -> bool:
        terms = len(self.features) * len(self.centers)
        return len(self.features) > _MOST_COLUMNS or terms > _MOST_TERMS

    @property
    def _columns(self) -> list[str]:
        """Where the SQL keeps the coordinates."""
        return ["_rc_c"] if self._is_wide else [f"_rc_c{j}" for j in range(len(self.features))]

    def _labelled(
        self, table: str, kept: str, numbers: list[str], radius: float, flag: str | None
    ) -> str:
        if self._is_wide:
            numbers = [f"flatten([{', '.join(numbers)}]) AS _rc_c"]
            squares = [self.distance.list_sql("_rc_c", center) for center in self.centers]
        else:
            numbers = [f"{sql} AS {c}" for sql, c in zip(numbers, self._columns, strict=True)]
            squares = [self.distance.sql(self._columns, center) for center in self.centers]
        distance = f"sqrt(list_min(_rc_d)) * {double(self.distance.unit)}"
        added = (
            "if(list_min(_rc_d) IS NULL, NULL, list_position(_rc_d, list_min(_rc_d)) - 1)",
            distance,
            flag or f"{distance} > {double(radius * (1 + TIE))}",
        )
        named = [
            f"{sql} AS {free_name(name, self.outputs)}"
            for sql, name in zip(added, ADDED, strict=True)
        ]
        lines = ",\n".join
        return (
            f"SELECT {lines([kept, *named])}\nFROM (SELECT *, [\n{lines(squares)}\n] AS _rc_d\n"
            f"FROM (SELECT {lines(['*', *numbers])}\nFROM {table}))"
        )


def _unfilled(name: str) -> str:
    return (
        f"{name} is NULL, NaN or infinite in some rows, and the model was fitted with "
        "nulls='error'. Fill or drop those rows."
    )
