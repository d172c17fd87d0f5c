"""A clustering in words, and in one row."""

from __future__ import annotations

import math
from typing import Any

import pyarrow as pa

from relclust.results.fitted import Fitted
from relclust.solvers.center.measure import RISK
from relclust.views.text import divisors_text, missing_facts, number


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
    }


def facts(fitted: Fitted) -> list[tuple[str, str]]:
    basis = f", on {fitted.details['basis']}" if "basis" in fitted.details else ""
    lines = [
        ("join", f"{fitted.count:,} results"),
        ("features", divisors_text(fitted.scale)),
        ("method", fitted.method + basis),
        ("centers", f"{len(fitted.centers):,} of k = {fitted.k:,}"),
        ("outliers", _outliers(fitted)),
        ("radius", _radius(fitted)),
        ("lower bound", _bound(fitted)),
    ]
    if (likely := fitted.details.get("likely_lower_bound", 0)) > fitted.lower_bound:
        estimate = f"{number(likely)}, an estimate with confidence {1 - RISK:.2%}"
        lines.append(("likely bound", estimate))
    if "trials" in fitted.details:
        chance = number(fitted.details["success_probability"])
        lines.append(("trials", f"{fitted.details['trials']:,}, with success probability {chance}"))
    return lines + missing_facts(fitted.missing, fitted.model.nulls)


def titled_tables(fitted: Fitted) -> list[tuple[str, pa.Table]]:
    is_sample = len(fitted.outliers) < fitted.outliers_used
    tables = [("Centers", fitted.centers)]
    tables.append(("A sample of the outliers" if is_sample else "Outliers", fitted.outliers))
    tables += [(f"Rows removed from {alias}", rows) for alias, rows in fitted.removed.items()]
    return [(title, table) for title, table in tables if len(table)]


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


def _radius(fitted: Fitted) -> str:
    if fitted.confidence < 1:
        return (
            f"at most {number(fitted.radius)}, an estimate with confidence {fitted.confidence:.2%}"
        )
    if not fitted.exact:
        return f"at most {number(fitted.radius)}: the search was stopped before it could be exact"
    return f"{number(fitted.radius)}, measured over the whole join"


def _bound(fitted: Fitted) -> str:
    if fitted.radius == 0:
        return "0, so the radius is optimal"
    if fitted.lower_bound == 0:
        return "0 (none was proven)"
    excess = fitted.radius / fitted.lower_bound - 1
    kind = "with that confidence" if fitted.proof and fitted.proof.sample else "proven"
    if len(fitted.centers) > fitted.k or fitted.outliers_used > fitted.z:
        return f"{number(fitted.lower_bound)} for k centers and z outliers ({kind})"
    verdict = f"within {math.ceil(excess * 1000) / 10:.1f}% of optimal"
    if excess >= 1:
        verdict = f"at most {math.ceil(10 + excess * 10) / 10:,.1f} times the optimum"
    return f"{number(fitted.lower_bound)} ({kind}), so the radius is {verdict}"
