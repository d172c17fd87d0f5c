"""The options of `segment`. They are those of `cluster`, less the ones that suit only a join."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name
from relclust.options.declaring import Option, declared, shared_out
from relclust.options.fit import AUTO, FitOptions
from relclust.options.join import JoinOptions

_OF_JOIN = (
    "features",
    "categories",
    "weights",
    "scale",
    "nulls",
    "csv",
    "max_bag_rows",
    "max_memory",
)
_OWN = {  # the default and the help of the options that mean something else here
    "k": (AUTO, "the number of segments, or auto"),
    "z": (
        0,
        "the number of outlier rows, a share such as 0.01, or auto: those far beyond the rest",
    ),
    "objective": ("means", declared(FitOptions)["objective"].help),
    "features": (None, "figures, or the columns or tables that they are made of"),
    "categories": (
        None,
        "columns whose values are only equal or different (default: text with few)",
    ),
    "weights": (None, "replaces the weight that a feature is given by itself"),
    "scale": (None, "none, standard, robust or divisors, in place of logarithms and weights"),
    "nulls": ("mean", "what happens to a NULL in a measure of the table itself: mean or error"),
}


def segment_options() -> list[Option]:
    """As SQL and the command line offer them."""
    known = declared(FitOptions) | {name: declared(JoinOptions)[name] for name in _OF_JOIN}
    del known["outliers_from"]
    own = {name: replace(known[name], default=at, help=text) for name, (at, text) in _OWN.items()}
    return list((known | own).values())


@dataclass(frozen=True)
class SegmentOptions:
    fit: FitOptions
    join: JoinOptions  # its query is empty, unless the user gave one
    is_scale_given: bool

    @classmethod
    def of(cls, source: Any, table: Any, query: Any, given: Mapping[str, Any]) -> SegmentOptions:
        if not isinstance(table, str):
            raise RelclustError(f"Name the table to segment by text, not {table!r}.")
        of_join, of_fit = shared_out(given, JoinOptions, FitOptions)
        if odd := [n for n, value in of_join.items() if n not in _OF_JOIN and value is not None]:
            raise RelclustError(
                f"segment takes no {odd[0]}: each row counts once, on figures of its own. "
                "For that option, cluster a query."
            )
        if (named := of_fit.pop("outliers_from", None)) is not None:
            names = [named] if isinstance(named, str) else list(named)
            if not all(find_name(name, [table, "*", "**"]) for name in names):
                raise RelclustError(f"The outliers are rows of {table}. Leave outliers_from out.")
        of_join.setdefault("nulls", "mean")
        of_fit.setdefault("objective", "means")
        join = JoinOptions(source, "" if query is None else query, **of_join)
        if join.nulls == "drop":
            raise RelclustError(
                "segment drops no row, so nulls is 'mean' or 'error'. To leave rows out, give a "
                "WHERE in query=."
            )
        return cls(FitOptions(**of_fit), join, "scale" in of_join)
