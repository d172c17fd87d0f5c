"""Answers for each row of one relation: its profile over the join, and its cluster."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, as_column, count_column
from relclust.base.errors import RelclustError
from relclust.base.quoting import free_name
from relclust.engine.outlier_sources import find_sources
from relclust.engine.prepared import Prepared
from relclust.results.typed import in_own_type
from relclust.space.distance import Distance
from relclust.space.features import place_axes, shown_features
from relclust.space.places import in_degrees
from relclust.space.products import Products
from relclust.space.summaries import Profiles, Term

_BLOCK_CELLS = 1 << 21  # rows times terms that are labelled at a time


def profiles(prepared: Prepared, alias: object) -> pa.Table:
    """Its rows that have a result, with `results` and the mean of each feature over them."""
    relation, features = relation_named(prepared, alias), prepared.features
    middles = {
        j: found.center for j, found in enumerate(prepared.statistics) if not features[j].category
    }
    found = prepared.profiles(relation, [Term(j, middle) for j, middle in middles.items()])
    means = dict(zip(middles, found.means.T, strict=True))
    columns = [
        prepared.most_common(relation, j) if feature.category else means[j] + middles[j]
        for j, feature in enumerate(features)
    ]
    for axes in reversed(place_axes(features)):
        columns[axes] = in_degrees(np.column_stack(columns[axes]))
    table = _with_results(prepared, relation, found)
    for feature, coords in zip(shown_features(features), columns, strict=True):
        name = free_name(f"mean_{feature.name}", table.column_names)
        table = table.append_column(name, in_own_type(feature, coords))
    return table


def labels(
    prepared: Prepared, alias: object, centers: Floats, removed: tuple[int, ...]
) -> pa.Table:
    """Its rows that are left, each with the center of least squared distance to their results.

    That sum is the distance to the results' mean, plus a constant. For a category it is the share
    of the results that differ from the center.
    """
    relation, distance = relation_named(prepared, alias), prepared.distance
    numbers = np.flatnonzero(~distance.is_category).tolist()
    middle = np.array([prepared.statistics[j].center for j in numbers])
    shares = [
        Term(j, value, is_share=True)
        for j in np.flatnonzero(distance.is_category).tolist()
        for value in np.unique(centers[:, j]).tolist()
    ]
    terms = [Term(j, value) for j, value in zip(numbers, middle.tolist(), strict=True)] + shares
    found = prepared.profiles(relation, terms, removed)
    # As coordinates, shares s and the center's 0 or 1 give the sum of s^2, which all centers have,
    # plus 1 - 2 s at the center's value: twice the share that differs, less 1.
    marks = np.array([centers[:, term.feature] == term.value for term in shares], float)
    points = np.hstack([centers[:, numbers] - middle, marks.reshape(len(shares), len(centers)).T])
    halves = [distance.weights[term.feature] * 0.5**0.5 for term in shares]
    plain = Distance(np.append(distance.weights[numbers], halves), np.zeros(len(terms), bool))
    nearest, step = np.empty(len(found.ids), np.int32), max(1, _BLOCK_CELLS // len(terms))
    for start in range(0, len(nearest), step):
        nearest[start : start + step] = Products(
            plain, found.means[start : start + step]
        ).first_nearest(points)
    found = Profiles(found.ids, found.results, np.empty((0, 0)))  # frees the means for the rows
    table = _with_results(prepared, relation, found)
    return table.append_column(free_name("cluster_id", table.column_names), as_column(nearest))


def relation_named(prepared: Prepared, alias: object) -> int:
    if not isinstance(alias, str):
        raise RelclustError(f"Name one table of the query by its alias, not {alias!r}.")
    try:
        sources = find_sources(prepared.query, alias)
    except RelclustError as error:
        raise RelclustError(str(error).replace("outliers_from names", "The alias is")) from None
    if len(sources) > 1 or sources[0].column is not None:
        found = ", ".join(source.title(prepared.query) for source in sources)
        raise RelclustError(f"{alias!r} stands for {found}. Name one table by its alias.")
    return sources[0].relation


def _with_results(prepared: Prepared, relation: int, found: Profiles) -> pa.Table:
    rows = prepared.whole_rows(relation, found.ids)
    return rows.append_column(free_name("results", rows.column_names), count_column(found.results))
