"""A clustering in words, and in one row."""

from __future__ import annotations

import decimal
import math
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base.arrays import as_column, text_column
from relclust.base.quoting import fold_case, free_name
from relclust.engine.objectives import OBJECTIVES
from relclust.plan.tokens import mentioned
from relclust.results.fitted import Fitted
from relclust.solvers.center.measure import RISK
from relclust.space.features import by_column, shown_features
from relclust.space.places import along_surface
from relclust.views import terminal
from relclust.views.html import Findings
from relclust.views.text import ROWS, cell, features_text, number, percent, printable
from relclust.views.unused import unused_facts, unused_sentences
from relclust.views.values import values

_LEGEND = 72  # characters of what sets a group apart
_SHAVED = 1e-6  # relative; well above what a proof gives up to be safe from rounding
_OUR_COLUMNS = ("share", "center_distance", "results_removed")
_WORDED = 20  # clusters that a report puts in words
_SHOWN_FEATURES = 12  # of a center; an embedding would fill the screen


def headline(fitted: Fitted) -> dict[str, Any]:
    """The figures that --json and relclust_fit give."""
    names = ("radius", "lower_bound", "exact", "confidence", "count", "method", "k", "z")
    return {
        **{name: getattr(fitted, name) for name in names},
        "centers_used": len(fitted.centers),
        "outliers_used": fitted.outliers_used,
        "results_removed": fitted.results_removed,
        "trials": fitted.details.get("trials"),
        "success_probability": fitted.details.get("success_probability"),
        **{name: getattr(fitted, name) for name in ("objective", "cost", "cost_error", "traits")},
        "unused": fitted.unused,
    }


def facts(fitted: Fitted) -> list[tuple[str, str]]:
    objective, weights = OBJECTIVES[fitted.objective], fitted.origin.reading.get("weights")
    basis = f", on {fitted.details['basis']}" if "basis" in fitted.details else ""
    lines = [
        ("join", f"{fitted.count:,} results"),
        ("features", features_text(fitted.model.features, fitted.scale, weights)),
        ("objective", f"{fitted.objective}: {objective.minimises} to the nearest center")
        if objective.mean_power
        else ("method", fitted.method + basis),
        ("centers", f"{len(fitted.centers):,} of k = {fitted.k:,}"),
        ("outliers", _outliers(fitted)),
    ]
    lines += [
        ("" if i else "not judged", f"{name}: {why}")
        for i, (name, why) in enumerate(fitted.details.get("skipped", {}).items())
    ]
    if "why_k" in fitted.details:
        lines.insert(4, ("why that k", fitted.details["why_k"]))
    if objective.mean_power:
        lines.append(("cost", _cost(fitted)))
        if fitted.radius is not None:
            about = "about " * (fitted.confidence < 1)
            lines.append(("radius", f"outliers lie beyond {about}{number(fitted.radius)}"))
    else:
        radius = fitted.radius or 0.0
        lines += [("radius", _radius(fitted, radius)), ("lower bound", _bound(fitted, radius))]
    if (km := _radius_along_surface(fitted)) is not None:
        limit = "at most " * (objective.mean_power is None and not fitted.exact)
        after = next(i for i, (name, _) in enumerate(lines) if name == "radius") + 1
        lines.insert(after, ("", f"{limit}{number(km)} km along the surface"))
    if row_weights := fitted.origin.reading.get("row_weights"):
        lines.insert(2, ("row weights", " * ".join(row_weights)))
    if (likely := fitted.details.get("likely_lower_bound", 0)) > fitted.lower_bound:
        estimate = f"{number(likely)}, an estimate with confidence {1 - RISK:.2%}"
        lines.append(("likely bound", estimate))
    if "trials" in fitted.details:
        chance = number(fitted.details["success_probability"])
        lines.append(("trials", f"{fitted.details['trials']:,}, with success probability {chance}"))
    return lines + unused_facts(fitted.unused, fitted.missing, fitted.model.nulls)


def _radius_along_surface(fitted: Fitted) -> float | None:
    """The radius in km, where a place is the only feature."""
    distance = fitted.model.distance
    if fitted.radius is None or len(fitted.features) > 1 or not fitted.model.features[0].place:
        return None
    return along_surface(fitted.radius / distance.unit / distance.weights[0])


def findings(fitted: Fitted) -> list[Findings]:
    """What a report leads with: the clusters in words, and then what was left out."""
    count, k = f"{fitted.count:,} results", len(fitted.centers)
    if fitted.traits is None:
        lead = [
            f"{k:,} real result{'s' * (k > 1)} represent{'s' * (k == 1)} the join's {count}.",
            f"No result that was kept is farther than {number(fitted.radius or 0.0, 3)} from the "
            "nearest of them, in scaled units.",
        ]
        if (km := _radius_along_surface(fitted)) is not None:
            lead.append(f"That is {number(km, 4)} km along the surface.")
        if fitted.lower_bound:
            lead.append(f"No other choice gets that below {_floor(fitted.lower_bound)}.")
        shown = list(by_column(shown_features(fitted.model.features)))[:_SHOWN_FEATURES]
        columns = [[f"{n} {cell(value)}" for value in values(fitted.centers[n])] for n in shown]
        items = [", ".join(parts) for parts in zip(*columns, strict=True)]
    else:
        lead, items = [f"The join's {count} fall into {k:,} group{'s' * (k > 1)}."], fitted.traits
    if fitted.sizes is not None:
        whole = "weight" if fitted.origin.reading.get("row_weights") else "results"
        items = [
            f"{share} of the {whole}: {item}"
            for share, item in zip(_shares(fitted.sizes), items, strict=True)
        ]
    more = [f"... and {k - _WORDED:,} more, in the tables."] * (k > _WORDED)
    lead += unused_sentences(fitted.unused)
    found = [Findings(lead, items[:_WORDED], more, first=0)]
    if fitted.outliers_used or fitted._is_cleaned:
        lead = [f"Left out: {_outliers(fitted)}."]
        if not fitted._is_cleaned:
            lead.append("They are the farthest, which need not mean that they are wrong.")
        found.append(Findings(lead, *reasons(fitted)))
    return found


def reasons(fitted: Fitted) -> tuple[list[str], list[str]]:
    """With z="auto", why the worst rows were removed, and a line on the others."""
    lines = fitted.details.get("suspects", [])
    others = fitted.z - len(lines) if fitted._is_cleaned else 0
    return lines, [f"... and {others:,} more."] * (others > 0)


def _floor(bound: float) -> str:
    """Three digits, rounded down so that a bound stays true."""
    return number(float(decimal.Context(3, decimal.ROUND_FLOOR).create_decimal(str(bound))), 3)


def as_text(fitted: Fitted) -> str:
    """The whole summary, no wider than the terminal."""
    parts = [terminal.facts_text(facts(fitted))]
    for title, table in titled_tables(fitted):
        name = table.column_names[-1]
        is_in_words = fitted.traits is not None and title.startswith("Groups")
        table = table.drop_columns([name]) if is_in_words else table
        first = _columns_to_print(fitted, table)
        parts.append(f"{terminal.wrapped('', title)}\n{terminal.table_text(table, first)}")
        if is_in_words:  # in a column of the table, they would push out the centers
            traits = enumerate((fitted.traits or [])[:ROWS])
            lines = (terminal.wrapped(f"{c:>3}  ", words) for c, words in traits)
            parts.append("\n".join(["What sets each apart", *lines]))
    if why := [terminal.wrapped("  ", line) for part in reasons(fitted) for line in part]:
        parts.append("\n".join(["Why they were removed", *why]))
    return "\n\n".join(parts)


def _columns_to_print(fitted: Fitted, table: pa.Table) -> list[str]:
    """Where not all fit: the first, which often names the row, then ours, then the query's."""
    names, model = table.column_names, fitted.model
    selected, joined = mentioned(model.select), mentioned(model.body)
    return [
        names[0],
        *(name for name in names if name.removeprefix("relclust_") in _OUR_COLUMNS),
        *(name for feature in model.features for name in (*feature.outputs, feature.name)),
        *(name for words in (selected, joined) for name in names if fold_case(name) in words),
    ]


def titled_tables(fitted: Fitted) -> list[tuple[str, pa.Table]]:
    is_sample = len(fitted.outliers) < fitted.outliers_used
    tables = _groups(fitted)
    tables.append(("A sample of the outliers" if is_sample else "Outliers", fitted.outliers))
    tables += [(f"Rows removed from {alias}", rows) for alias, rows in fitted.removed.items()]
    return [(title, table) for title, table in tables if len(table)]


def names(fitted: Fitted) -> list[str]:
    """What a legend calls each cluster."""
    if fitted.traits is None or fitted.sizes is None:
        return [f"cluster {c}" for c in range(len(fitted.centers))]
    pairs = enumerate(zip(fitted.traits, fitted.sizes["share"].to_pylist(), strict=True))
    return [printable(f"{c}, {percent(share)}: {traits[:_LEGEND]}") for c, (traits, share) in pairs]


def _groups(fitted: Fitted) -> list[tuple[str, pa.Table]]:
    """The centers with their shares, and where they are no results, some that are."""
    centers = fitted.centers
    if fitted.sizes is None:
        return [("Centers", centers)]
    shares = _shares(fitted.sizes)
    note = " (~ marks an estimate)" * any(fitted.sizes["size_error"].to_pylist())
    if fitted.traits is not None:
        centers = centers.select(range(min(centers.num_columns, 1 + _SHOWN_FEATURES)))
        name = free_name("what sets it apart", centers.column_names)
        centers = centers.append_column(name, text_column(fitted.traits))
    centers = centers.add_column(1, free_name("share", centers.column_names), text_column(shares))
    if fitted.traits is None or fitted.examples is None:
        return [(f"Centers{note}", centers)]
    if OBJECTIVES[fitted.objective].centers_are_results:
        return [(f"Groups{note}", centers)]
    firsts = np.unique(fitted.examples[0].to_pylist(), return_index=True)[1]
    return [
        (f"Groups{note}", centers),
        ("A real result near each center", fitted.examples.take(as_column(firsts))),
    ]


def _shares(sizes: pa.Table) -> list[str]:
    columns = (sizes[name].to_pylist() for name in ("share", "size", "size_error"))
    return [
        _share(share, error / float(size) if float(size) else error)
        for share, size, error in zip(*columns, strict=True)
    ]


def _share(share: float, relative_error: float) -> str:
    if relative_error >= 1:  # the sample hardly met it
        return f"<{percent(min(1.0, share * (1 + 2 * relative_error)))}" if share else "~0%"
    return "~" * bool(relative_error) + percent(share)


def _cost(fitted: Fitted) -> str:
    if fitted.exact:
        return f"{number(fitted.cost)}, measured on every result"
    error = number(fitted.cost_error, 2)
    return f"{number(fitted.cost, 4)}, an estimate from a fresh sample, with standard error {error}"


def _outliers(fitted: Fitted) -> str:
    used, sources = f"{fitted.outliers_used:,}", fitted.origin.sources
    if not sources:
        listed = len(fitted.outliers)
        sampled = f" (a sample of {listed:,} is listed)" if listed < fitted.outliers_used else ""
        return f"{'at most ' if sampled else ''}{used} results of z = {fitted.z:,}{sampled}"
    kind = " or ".join(
        sorted({"rows" if source.column is None else "values" for source in sources})
    )
    share = number(100 * fitted.results_removed / fitted.count, 3)
    taken = f"{fitted.results_removed:,} results ({share}%)"
    if fitted._is_cleaned and fitted.outliers_used == 1:
        return f"1 {kind.replace('s', '')} that stands out, which takes {taken}"
    if fitted.details.get("judged") == 0:
        return "none, since nothing could be judged"
    if fitted._is_cleaned:
        return (
            f"{used} {kind} that stand out, which take {taken}" if fitted.z else "none stands out"
        )
    return f"{used} {kind} of z = {fitted.z:,}, which take {taken}"


def _radius(fitted: Fitted, radius: float) -> str:
    if fitted.confidence < 1:
        return f"at most {number(radius)}, an estimate with confidence {fitted.confidence:.2%}"
    if not fitted.exact:
        return f"at most {number(radius)}: the search was stopped before it could be exact"
    return f"{number(radius)}, measured over the whole join"


def _bound(fitted: Fitted, radius: float) -> str:
    if radius == 0:
        return "0, so the radius is optimal"
    if fitted.lower_bound == 0:
        return "0 (none was proven)"
    excess = radius / fitted.lower_bound - 1
    kind = "with that confidence" if fitted.proof and fitted.proof.sample else "proven"
    kind += " for the join without those rows" * (fitted._is_cleaned and fitted.z > 0)
    if len(fitted.centers) > fitted.k or fitted.outliers_used > fitted.z:
        return f"{number(fitted.lower_bound)} for k centers and z outliers ({kind})"
    verdict = f"within {_rounded_up(100 * excess):.1f}% of optimal"
    if _rounded_up(100 * excess) >= 100:
        verdict = f"at most {_rounded_up(1 + excess):,.1f} times the optimum"
    return f"{number(fitted.lower_bound)} ({kind}), so the radius is {verdict}"


def _rounded_up(value: float) -> float:
    """To one decimal. A bound is shaved a little against rounding, which must not add a step."""
    return math.ceil(10 * value * (1 - _SHAVED)) / 10
