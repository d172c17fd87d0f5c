"""`Clusterer`: relclust as a scikit-learn estimator, on one frame or array."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.api.join import cluster
from relclust.base.arrays import Array, as_column
from relclust.base.errors import RelclustError, missing_extra
from relclust.sources.frames import as_arrow, is_frame
from relclust.space.features import shown_coords, shown_features

try:
    from sklearn.base import BaseEstimator, ClusterMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:  # the name must still import, as in `from relclust import *`

    class ClusterMixin:  # type: ignore[no-redef]
        def __new__(cls, *args: Any, **kwargs: Any) -> Any:
            raise missing_extra("scikit-learn", "sklearn")

    BaseEstimator = object


class ClustererError(RelclustError, ValueError):
    """A mistake in the input. scikit-learn's tools expect a ValueError for one."""


class Clusterer(ClusterMixin, BaseEstimator):
    """k-means, k-median or k-center with outliers, as a scikit-learn estimator.

    `n_clusters` is k, and `random_state` the seed. The other arguments are those of
    `relclust.cluster`, except that a missing value is an error unless `nulls` says otherwise. The
    columns of an array are called x0, x1 and so on.

    Attributes:
        labels_: each row's cluster, or -1 for an outlier and for a row that `nulls` dropped.
        cluster_centers_: a row for each center, and a column for each of `feature_names_`.
        feature_names_: the columns that were clustered on.
        clustering_: the whole `Clustering`, which prints a summary and can be saved.
    """

    def __init__(
        self,
        n_clusters: int | str = 8,
        objective: str = "means",
        z: float = 0,
        *,
        features: Iterable[str] | None = None,
        categories: Iterable[str] | None = None,
        weights: Mapping[str, float] | None = None,
        normalize: Iterable[str] | None = None,
        places: Mapping[str, Iterable[str]] | None = None,
        row_weights: str | Iterable[str] | None = None,
        scale: str | Mapping[str, float] = "robust",
        nulls: str = "error",
        method: str = "auto",
        time_limit: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_clusters, self.objective, self.z = n_clusters, objective, z
        self.features, self.categories, self.weights = features, categories, weights
        self.normalize, self.places, self.row_weights = normalize, places, row_weights
        self.scale, self.nulls, self.method = scale, nulls, method
        self.time_limit, self.random_state = time_limit, random_state

    def fit(self, X: Any, y: Any = None) -> Clusterer:
        """Cluster the rows of X. `y` is ignored."""
        options = self.get_params()
        k, seed = options.pop("n_clusters"), options.pop("random_state")
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        try:
            if self.z == "auto":
                raise RelclustError("A Clusterer's z is a number or a share, and cannot be 'auto'.")
            table = self._table(X, is_fit=True)
            self.clustering_ = cluster(table, "SELECT * FROM t", k, seed=seed, **options)
        except RelclustError as error:
            raise ClustererError(*error.args) from None
        self._columns = table.column_names
        self.feature_names_, self.cluster_centers_ = self._centers()
        self.labels_ = self._labels(table)
        return self

    def predict(self, X: Any) -> Array:
        """Each row's nearest center, or -1 where it is as far out as the fit's outliers."""
        check_is_fitted(self)
        try:
            return self._labels(self._table(X, is_fit=False))
        except RelclustError as error:
            raise ClustererError(*error.args) from None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nulls != "error"
        return tags

    def _table(self, X: Any, is_fit: bool) -> pa.Table:
        """A frame keeps its columns' types, and loses its index. All else must be numbers."""
        if is_frame(X) and hasattr(X, "columns"):
            validate_data(self, X, reset=is_fit, skip_check_array=True)
            table = as_arrow(X.reset_index(drop=True) if hasattr(X, "iloc") else X, "X")
            table = table.select(range(table.num_columns - X.shape[1], table.num_columns))
        else:
            is_finite = self.nulls == "error"
            X = validate_data(self, X, reset=is_fit, dtype=np.float64, ensure_all_finite=is_finite)
            table = pa.table({f"x{j}": as_column(column) for j, column in enumerate(X.T)})
        return table if is_fit else table.rename_columns(self._columns)

    def _labels(self, table: pa.Table) -> Array:
        *_, nearest, _, is_outlier = self.clustering_.predict(table).columns
        is_left_out = is_outlier.fill_null(True) if self.z else nearest.is_null()
        return np.where(is_left_out.to_numpy(), -1, nearest.fill_null(0).to_numpy())

    def _centers(self) -> tuple[list[str], Array]:
        """As doubles, with times in seconds. With a category they are objects, as it is text."""
        features = self.clustering_.model.features
        shown = shown_features(features)
        coords = shown_coords(features, self.clustering_.model.centers)
        centers = coords + [float(feature.origin) for feature in shown]
        for j, feature in enumerate(shown):
            if feature.category:
                centers = centers.astype(object)
                centers[:, j] = self.clustering_.centers[feature.name].to_pylist()
        return [feature.name for feature in shown], centers
