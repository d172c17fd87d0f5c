"""Decide which output columns of the query are features, and check the user's choice."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from relclust.base import limits
from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name, fold_case
from relclust.options.join import JoinOptions
from relclust.plan.model import Expression, Output
from relclust.space.categories import Category
from relclust.space.features import Feature, element_type, is_numeric
from relclust.space.kinds import NUMBER, kind_of
from relclust.space.places import AXES, Place


def choose_columns(outputs: Sequence[Output], options: JoinOptions) -> list[Output]:
    """Return the columns to cluster on: first the numeric ones, and then the categories.

    Unless the user names features, they are all numeric columns that are not join keys. Places
    come apart from these, and neither their columns nor the row weights are among them.
    """
    known = {output.name: output for output in outputs}
    categories = _named("category", options.categories, known)
    normalized = _named("column to normalize", options.normalize, known)
    places, weights = choose_places(outputs, options), choose_row_weights(outputs, options)
    named = [name for name in options.features or () if find_name(name, places) is None]
    chosen = _named("feature", named, known)
    if both := [output.name for output in weights if output in chosen + categories]:
        raise RelclustError(f"{both[0]!r} is in row_weights, and so cannot be a feature too.")
    angles = [known[column] for place in places.values() for column in place.columns]
    if options.features is None:
        chosen = [o for o in outputs if (is_numeric(o.type) and not o.is_key) or o in normalized]
    chosen = [output for output in chosen if output not in categories + weights + angles]
    for output in chosen + categories:
        if find_name(output.name, places) is not None or output in angles:
            raise RelclustError(f"{output.name!r} is both a feature and in places. Rename one.")
    for output in normalized:
        if kind_of(_element(output)) is not NUMBER or not output.type.endswith("]"):
            raise RelclustError(
                f"normalize names {output.name!r}, which is {output.type}. It takes arrays or "
                "lists of numbers."
            )
        if output not in chosen:
            raise RelclustError(f"normalize names {output.name!r}. Name it in features too.")
    for output in chosen:
        if kind_of(_element(output)) is None:
            raise RelclustError(
                f"The feature {output.name!r} is {output.type}, which is not a coordinate. Name "
                "it in categories, or cast it in the query to a number, a date or a fixed-size "
                "array such as DOUBLE[3]."
            )
    return chosen + categories


def choose_row_weights(outputs: Sequence[Output], options: JoinOptions) -> list[Output]:
    """Return the columns whose product says how many times a result counts."""
    return _numbers("row weight", options.row_weights, outputs)


def choose_places(outputs: Sequence[Output], options: JoinOptions) -> dict[str, Place]:
    """Return the places by name, with their columns spelt as in the query."""
    given = options.places or {}
    if len(set(map(fold_case, given))) < len(given):
        raise RelclustError("Two places have the same name. Rename one.")
    columns = _numbers("angle", [name for pair in given.values() for name in pair], outputs)
    pairs = zip(given, columns[::2], columns[1::2], strict=True)
    return {name: Place(north.name, east.name) for name, north, east in pairs}


def place_features(outputs: Sequence[Output], options: JoinOptions) -> tuple[Feature, ...]:
    """Make the x, y and z of each place. Their column is one of the `place_columns`."""
    return tuple(
        Feature(name, _title(name, place), "DOUBLE", axis + 1, place=place)
        for name, place in choose_places(outputs, options).items()
        for axis in range(AXES)
    )


def place_columns(outputs: Sequence[Output], options: JoinOptions) -> tuple[Output, ...]:
    """Derive an array column for each place, which the join then stages as it does any other."""
    known, columns = {output.name: output.expression for output in outputs}, []
    for name, place in choose_places(outputs, options).items():
        north, east = known[place.latitude], known[place.longitude]
        reads = north.relations | east.relations, north.columns | east.columns
        point = Expression(place.sql(north.sql, east.sql), *reads)
        columns.append(Output(_title(name, place), f"DOUBLE[{AXES}]", point, is_key=False))
    return tuple(columns)


def features_of(
    columns: Sequence[Output], options: JoinOptions, length_of: Callable[[Output], int]
) -> tuple[Feature, ...]:
    """Make one feature of each plain column, and one of each element of an array or list.

    A list's type does not give its length, so `length_of` reads that from the data.
    """
    features = []
    for output in columns:
        name, kind = output.name, _element(output)
        if find_name(name, options.categories or ()) is not None:
            features.append(Feature(name, name, output.type, category=Category()))
        elif output.type.endswith("]"):
            size = element_type(output.type)[1] or length_of(output)
            is_normalized = find_name(name, options.normalize or ()) is not None
            features += [
                Feature(f"{name}[{i}]", name, kind, i, is_normalized=is_normalized)
                for i in range(1, size + 1)
            ]
        else:
            features.append(Feature(name, name, kind))
    if len(features) > limits.FEATURES:
        raise RelclustError(
            f"There are {len(features):,} features, past the limit of {limits.FEATURES:,}. "
            "Name fewer in features."
        )
    return tuple(features)


def uneven_lists(name: str, shortest: int, longest: int) -> RelclustError:
    return RelclustError(
        f"The lists of {name!r} have from {shortest} to {longest} elements, and a feature needs "
        f"one length. Keep those of one length with WHERE len(...) = {longest}."
    )


def no_feature(outputs: Sequence[Output]) -> RelclustError:
    listing = ", ".join(f"{o.name} ({'a join key' if o.is_key else o.type})" for o in outputs)
    return RelclustError(
        "There is no feature to work on. Select a numeric, boolean, date or timestamp column that "
        f"is not a join key, or name one in features or categories. The query gives: {listing}."
    )


def _element(output: Output) -> str:
    is_list = output.type.endswith("[]")
    return output.type.removesuffix("[]") if is_list else element_type(output.type)[0]


def _title(name: str, place: Place) -> str:
    """The name of a place's column. The place's own name may well be that of a label."""
    return f"{name} ({place.latitude}, {place.longitude})"


def _numbers(role: str, names: Iterable[str] | None, outputs: Sequence[Output]) -> list[Output]:
    found = _named(role, names, {output.name: output for output in outputs})
    for output in found:
        if kind_of(output.type) is not NUMBER:
            raise RelclustError(
                f"The {role} {output.name!r} is {output.type}. Cast it to a number in the query."
            )
    return found


def _named(role: str, names: Iterable[str] | None, known: dict[str, Output]) -> list[Output]:
    """Return the columns that an option names. `role` is what its errors call such a column."""
    found = []
    for name in names or ():
        if (spelt := find_name(name, known)) is None:
            raise RelclustError(f"The {role} {name!r} is not an output column: {', '.join(known)}.")
        if known[spelt] in found:
            raise RelclustError(f"The {role} {name!r} is named twice. Name each once.")
        found.append(known[spelt])
    return found
