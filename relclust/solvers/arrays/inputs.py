"""Check the arrays that `cso` and `gcso` are given."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from relclust.base import limits
from relclust.base.arrays import Array, Floats, Ints
from relclust.base.errors import RelclustError
from relclust.base.memory import check_memory
from relclust.solvers.arrays.spaces import Computed, Euclidean, Matrix, Space
from relclust.space.distance import Distance


def read_space(points: Any, metric: Any) -> tuple[Space, float]:
    """The points under the metric, and the unit that its distances come in."""
    if isinstance(metric, str) and metric == "precomputed":
        matrix = _matrix(points)
        return Matrix(matrix, np.arange(len(matrix))), 1.0
    if isinstance(metric, str) and metric == "euclidean":
        return read_euclidean(points)
    if not isinstance(metric, str) and not callable(metric):
        raise RelclustError("metric must be 'precomputed', a SciPy metric name or a callable.")
    coords, options = _points(points), {}
    if metric in ("seuclidean", "se", "s"):  # SciPy would measure these anew on every subset
        options["V"] = coords.var(axis=0, ddof=1)
    elif metric in ("mahalanobis", "mahal", "mah"):
        options["VI"] = np.linalg.pinv(np.atleast_2d(np.cov(coords.T)))
    return Computed(coords, metric, options), 1.0


def read_euclidean(points: Any) -> tuple[Euclidean, float]:
    """The user's points as a space, and the unit of its distances."""
    coords = _points(points)
    distance = Distance.scaled(np.ptp(coords, axis=0), np.ones(coords.shape[1]))
    return Euclidean.of(coords, distance), distance.unit


def read_sets(sets: Any, count: int) -> tuple[Ints, Array]:
    """The sets of each point, padded with -1, and what the user calls each set."""
    if isinstance(sets, str | dict) or not hasattr(sets, "__len__"):
        raise RelclustError("sets must be a list of index lists, or one label per point.")
    first: Any = next(iter(sets), [])
    if isinstance(first, str | bytes) or not hasattr(first, "__len__"):
        return _labels(np.asarray(sets, object) if isinstance(first, str) else sets, count)
    members = []
    for number, listed in enumerate(sets):
        indices = _floats(
            list(listed) if isinstance(listed, set | frozenset) else listed, f"Set {number}"
        )
        if indices.size and np.asarray(listed).dtype == bool:
            if indices.shape != (count,):
                raise RelclustError(f"Set {number} is a mask, and needs one value for each point.")
            indices = np.flatnonzero(indices).astype(np.float64)
        if indices.ndim != 1 or np.any((indices % 1 != 0) | (indices < 0) | (indices >= count)):
            raise RelclustError(f"Set {number} must list point indices from 0 to {count - 1}.")
        members.append(np.unique(indices.astype(np.int64)))
    owners = np.repeat(np.arange(len(members)), [len(indices) for indices in members])
    return padded(owners, np.concatenate([owners[:0], *members]), count), np.arange(len(members))


def read_boxes(boxes: Any, dims: int) -> Floats:
    """The user's boxes as a checked array of corners."""
    corners = _floats(boxes, "boxes")
    corners = corners if corners.size else corners.reshape(0, 2, dims)
    if corners.shape[1:] != (2, dims) or np.isnan(corners).any():
        raise RelclustError(
            f"boxes must have the shape (m, 2, {dims}) and no NaN: a lower and an upper corner for "
            f"each. It has the shape {corners.shape}."
        )
    if len(swapped := np.argwhere(corners[:, 0] > corners[:, 1])):
        box, dim = swapped[0]
        raise RelclustError(
            f"Box {box} has its lower corner above its upper in dimension {dim}. Swap them."
        )
    return corners


def padded(owners: Ints, points: Ints, count: int) -> Ints:
    """From pairs of a set and a point, one row of sets for each point."""
    order = np.argsort(points, kind="stable")
    sizes = np.bincount(points, minlength=count)
    check_memory(16 * count * int(sizes.max()), None)
    table = np.full((count, max(1, sizes.max())), -1, np.int64)
    table[points[order], np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)] = (
        owners[order]
    )
    return table


def check_disjoint(sets: Ints, names: Array, what: str, instead: str) -> None:
    """Refuse sets that share a point."""
    if sets.shape[1] > 1:
        point = int((sets[:, 1] >= 0).argmax())
        first, second = names[sets[point, :2]]
        raise RelclustError(
            f"method='coreset' needs disjoint {what}, but {first} and {second} overlap in point "
            f"{point}. Use method={instead!r} or 'auto'."
        )


def _labels(given: Any, count: int) -> tuple[Ints, Array]:
    """Read one label for each point. None, NaN and negative numbers mean that it is in no set."""
    try:
        labels = np.asarray(given)
        if labels.shape != (count,):
            raise RelclustError(
                f"sets has {len(labels):,} labels for {count:,} points. Give one each."
            )
        held = np.ones(count, bool)
        if labels.dtype.kind in "if":
            held = labels >= 0
        elif labels.dtype == object:
            held[:] = list(map(_is_label, labels))
        names, keys = np.unique(
            np.array(labels[held].tolist()) if labels.dtype == object else labels[held],
            return_inverse=True,
        )
    except (TypeError, ValueError) as error:
        raise RelclustError("sets must be all index lists, or all labels of one type.") from error
    sets = np.full((count, 1), -1, np.int64)
    sets[held, 0] = keys
    return sets, names


def _is_label(value: Any) -> bool:
    if isinstance(value, numbers.Real):
        return float(value) >= 0
    return value is not None and type(value).__name__ != "NAType"  # pandas.NA


def _floats(given: Any, what: str) -> Floats:
    try:
        return np.asarray(given, np.float64)
    except (TypeError, ValueError) as error:
        raise RelclustError(f"{what} must be an array of numbers: {error}") from error


def _points(given: Any) -> Floats:
    coords = _floats(given, "X")
    coords = coords[:, None] if coords.ndim == 1 else coords
    if coords.ndim != 2 or not coords.size:
        raise RelclustError(
            f"X must have a row for each point, and some. Its shape is {coords.shape}."
        )
    if len(bad := np.flatnonzero(~(np.abs(coords) <= limits.MAGNITUDE).all(axis=1))):
        raise RelclustError(f"Point {bad[0]} of X is not finite (NaN, or past 1e300). Drop it.")
    return coords


def _matrix(given: Any) -> Floats:
    matrix = _floats(given, "The distance matrix")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise RelclustError(f"The distance matrix must be square. Its shape is {matrix.shape}.")
    if not np.isfinite(matrix).all() or matrix.min() < 0:
        raise RelclustError("The distance matrix must be finite and not negative.")
    if len(odd := np.argwhere(~np.isclose(matrix, matrix.T, rtol=1e-9, atol=0))):
        i, j = odd[0]
        raise RelclustError(f"The distance matrix must be symmetric: [{i}, {j}] is not [{j}, {i}].")
    if matrix.diagonal().max() > 1e-6 * matrix.max():
        raise RelclustError("The distance matrix must have zeros on its diagonal.")
    return np.maximum(matrix, matrix.T) * ~np.eye(len(matrix), dtype=bool)
