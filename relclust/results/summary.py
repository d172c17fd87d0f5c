"""A clustering in words, and in one row."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base.quoting import free_name
from relclust.engine.objectives import OBJECTIVES
from relclust.results.fitted import Fitted
from relclust.solvers.center.measure import RISK
from relclust.views.text import features_text, missing_facts, number, percent, printable

WIDEST = 72  # characters in a cell, which is enough for what sets a group apart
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
    }


def facts(fitted: Fitted) -> list[tuple[str, str]]:
    objective, weights = OBJECTIVES[fitted.objective], fitted.origin.reading.get("weights")
    basis = f", on {fitted.details['basis']}" if "basis" in fitted.details else ""
    lines = [
        ("join", f"{fitted.count:,} results"),
        ("features", features_text(fitted.model.features, fitted.scale, weights)),
        ("objective", f"{fitted.objective}: {objective.minimises} to the nearest center")
        if objective.power
        else ("method", fitted.method + basis),
        ("centers", f"{len(fitted.centers):,} of k = {fitted.k:,}"),
        ("outliers", _outliers(fitted)),
    ]
    if "why_k" in fitted.details:
        lines.insert(-1, ("why that k", fitted.details["why_k"]))
    if objective.power:
        lines.append(("cost", _cost(fitted)))
        if fitted.radius is not None:
            about = "about " * (fitted.confidence < 1)
            lines.append(("radius", f"outliers lie beyond {about}{number(fitted.radius)}"))
    else:
        radius = fitted.radius or 0.0
        lines += [("radius", _radius(fitted, radius)), ("lower bound", _bound(fitted, radius))]
    if (likely := fitted.details.get("likely_lower_bound", 0)) > fitted.lower_bound:
        estimate = f"{number(likely)}, an estimate with confidence {1 - RISK:.2%}"
        lines.append(("likely bound", estimate))
    if "trials" in fitted.details:
        chance = number(fitted.details["success_probability"])
        lines.append(("trials", f"{fitted.details['trials']:,}, with success probability {chance}"))
    return lines + missing_facts(fitted.missing, fitted.model.nulls)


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
    return [printable(f"{c}: {traits[:WIDEST]} ({percent(share)})") for c, (traits, share) in pairs]


def _groups(fitted: Fitted) -> list[tuple[str, pa.Table]]:
    """The centers with their shares, and where they are no results, some that are."""
    centers = fitted.centers
    if fitted.sizes is None:
        return [("Centers", centers)]
    errors, sizes = (fitted.sizes[name].to_pylist() for name in ("size_error", "size"))
    shares = [
        _share(share, error / int(size) if int(size) else error)
        for share, size, error in zip(fitted.sizes["share"].to_pylist(), sizes, errors, strict=True)
    ]
    note = " (~ marks an estimate)" * any(errors)
    if fitted.traits is not None:
        centers = centers.select(range(min(centers.num_columns, 1 + _SHOWN_FEATURES)))
        name = free_name("what sets it apart", centers.column_names)
        centers = centers.append_column(name, pa.array(fitted.traits))
    centers = centers.add_column(1, free_name("share", centers.column_names), pa.array(shares))
    if fitted.traits is None or fitted.examples is None:
        return [(f"Centers{note}", centers)]
    firsts = np.unique(fitted.examples[0].to_pylist(), return_index=True)[1]
    return [
        (f"Groups{note}", centers),
        ("A real result near each center", fitted.examples.take(firsts)),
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
    if len(fitted.centers) > fitted.k or fitted.outliers_used > fitted.z:
        return f"{number(fitted.lower_bound)} for k centers and z outliers ({kind})"
    verdict = f"within {math.ceil(excess * 1000) / 10:.1f}% of optimal"
    if excess >= 1:
        verdict = f"at most {math.ceil(10 + excess * 10) / 10:,.1f} times the optimum"
    return f"{number(fitted.lower_bound)} ({kind}), so the radius is {verdict}"
