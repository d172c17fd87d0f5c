"""Say where the default features are likely not what the user meant."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from relclust.base.quoting import literal
from relclust.plan.model import Output
from relclust.space.features import Feature
from relclust.space.kinds import DURATION, NUMBER, kind_of
from relclust.space.places import MOST_LATITUDE, MOST_LONGITUDE
from relclust.sql_oracles import diagnosis
from relclust.sql_oracles.tree import Tree

_ID_WORDS = {"id", "key", "pk", "fk", "uid", "uuid", "guid", "rowid", "code", "zip", "sku", "ssn"}
_ID_ENDINGS = r"(cust|order|part|supp|nation|region|product|user|date)key|(zip|post|postal)code"
_ID_ENDINGS += r"|(user|customer|order|product|item|account|player|team|store|movie|session)id"
_COUNTERS = {"year", "month", "week", "day", "hour", "minute", "second", "time", "step", "age"}
_COUNTERS |= {"season", "quarter", "period", "round"}
_LATITUDE = r"latitude|(?<![a-z])lat(?![a-z])"
_LONGITUDE = r"longitude|(?<![a-z])(lon|lng|long)(?![a-z])"
_LEAST_NUMBERED = 100  # fewer rows may well hold each value of a measure once
_SHORT_NAME = 2  # such as x or t1, which stands for a variable


def doubts(tree: Tree, features: Sequence[Feature], spans: dict[str, float]) -> list[str]:
    """One warning for each identifier that was taken in, and each measure that was left out."""
    used, found = {feature.column: feature for feature in features}, []
    for name in diagnosis.text_numbers(tree):
        if name not in used:
            found.append(
                f"The column {name!r} holds numbers as text, so it is a label and not a feature. "
                "To cluster on it, convert it in the query with TRY_CAST(... AS DOUBLE). To keep "
                "it as a label without this warning, name the features."
            )
    declared = None
    for output in tree.staging.query.outputs:
        feature = used.get(output.name)
        if feature is None and not output.is_key and (what := _left_out(output.type)):
            found.append(
                f"The column {output.name!r} is {what}, and is not a feature unless it is named. "
                "Name the features, with it to use it, or without it to keep it as a label."
            )
        elif (
            feature
            and not feature.category
            and re.fullmatch(r"\w*INT(EGER)?|DECIMAL\(\d+, ?0\)", output.type)
        ):
            declared = _declared_keys(tree) if declared is None else declared
            if _is_identifier(tree, output, declared, spans[output.name]):
                found.append(
                    f"The column {output.name!r} looks like an identifier, but is a number and so "
                    "a feature. Name the features, or cast it to VARCHAR to keep it as a label."
                )
    return found


def likely_places(ranges: Mapping[str, tuple[float, float]]) -> list[tuple[str, str]]:
    """The pairs of features whose names and ranges are those of a latitude and its longitude."""

    def by_rest_of_name(word: str, most: float) -> dict[str, str]:
        spaced = {name: re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower() for name in ranges}
        return {
            rest: name
            for name, (low, high) in ranges.items()
            if (rest := re.sub(word, "*", spaced[name])) != spaced[name] and max(-low, high) <= most
        }

    easts = by_rest_of_name(_LONGITUDE, MOST_LONGITUDE)
    norths = by_rest_of_name(_LATITUDE, MOST_LATITUDE)
    return [(north, easts[rest]) for rest, north in norths.items() if rest in easts]


def _left_out(type_: str) -> str | None:
    if kind_of(type_) is DURATION:
        return "a duration"
    return (
        "a list of numbers"
        if kind_of(type_.removesuffix("[]")) is NUMBER and "[" in type_
        else None
    )


def _is_identifier(tree: Tree, output: Output, declared: set[tuple[str, str]], span: float) -> bool:
    column, names = output.expression.column, [output.name]
    if column is not None:
        if (tree.staging.query.relations[column[0]].name.lower(), column[1].lower()) in declared:
            return True
        names.append(column[1])
    words = [re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name) or [""] for name in names]
    lasts = [found[-1].lower() for found in words]
    if any(last in _ID_WORDS or re.fullmatch(_ID_ENDINGS, last) for last in lasts):
        return True
    if words[0][0].lower() == "id":
        return True
    is_named = len(output.name) > _SHORT_NAME and not _COUNTERS & set(lasts)
    return column is not None and is_named and _numbers_the_rows(tree, output, span)


def _numbers_the_rows(tree: Tree, output: Output, span: float) -> bool:
    """Does each row have a number of its own, with none skipped?"""
    node, column = tree.place(output.name)
    size, table = tree.nodes[node].size, tree.nodes[node].bag
    if not max(_LEAST_NUMBERED, size / 2) <= span + 1 <= size:
        return False
    return tree.staging.session.value(
        f"SELECT max({column}) - min({column}) + 1 = {size} AND count(DISTINCT {column}) = {size} "
        f"FROM {table}"
    )


def _declared_keys(tree: Tree) -> set[tuple[str, str]]:
    """The table and the column of each primary or foreign key of one column."""
    names = ", ".join(literal(r.name.lower()) for r in tree.staging.query.relations)
    return set(
        tree.staging.session.rows(
            "SELECT lower(table_name), lower(constraint_column_names[1]) FROM duckdb_constraints() "
            "WHERE constraint_type IN ('PRIMARY KEY', 'FOREIGN KEY') "
            f"AND len(constraint_column_names) = 1 AND lower(table_name) IN ({names})"
        )
    )
