"""Decide which output columns of the query are features, and check the user's choice."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from relclust.base import limits
from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name
from relclust.options.join import JoinOptions
from relclust.plan.model import Output
from relclust.space.categories import Category
from relclust.space.features import Feature, element_type, is_numeric
from relclust.space.kinds import NUMBER, kind_of


def choose_columns(outputs: Sequence[Output], options: JoinOptions) -> list[Output]:
    """Return the columns to cluster on: first the numeric ones, and then the categories.

    Unless the user names features, they are all numeric columns that are not join keys.
    """
    known = {output.name: output for output in outputs}
    categories = _named("category", options.categories, known)
    normalized = _named("column to normalize", options.normalize, known)
    chosen = _named("feature", options.features, known)
    if options.features is None:
        chosen = [o for o in outputs if (is_numeric(o.type) and not o.is_key) or o in normalized]
    chosen = [output for output in chosen if output not in categories]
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
