"""A quick share of the generated cases. `python -m tests.fuzz --replay SEED` shows one in full."""

from dataclasses import replace

import pyarrow as pa
import pytest

import relclust
from tests.fuzz import cases, row_checks


@pytest.mark.parametrize("first", range(0, 200, 40))
def test_generated_cases(first):
    outcome = cases.run(range(first, first + 40))
    assert outcome.failures == []
    assert outcome.checks["check_fit"] + outcome.checks["check_groups"] >= 20


@pytest.mark.parametrize(
    "falsify",
    [
        lambda result: replace(result, radius=result.radius * 1.001),
        lambda result: replace(result, centers=result.centers[:1]),
        lambda result: replace(result, results_removed=result.results_removed + 1),
    ],
)
def test_the_generator_notices_a_false_answer(monkeypatch, falsify):
    cluster = relclust.Join.cluster
    monkeypatch.setattr(relclust.Join, "cluster", lambda *a, **kw: falsify(cluster(*a, **kw)))
    monkeypatch.setattr(cases, "GROUPS_SHARE", 0)
    assert any("check_fit: AssertionError" in failure for failure in cases.run(range(8)).failures)


def changed(table, name, change):
    values = pa.array(change(table[name].to_pylist()), table[name].type)
    return table.set_column(table.column_names.index(name), name, values)


@pytest.mark.parametrize(
    ("owner", "method", "check", "falsify"),
    [
        ("Join", "cluster", "check_groups", lambda r: replace(r, cost=r.cost * 1.001)),
        ("Join", "cluster", "check_groups", lambda r: replace(r, sizes=r.sizes[::-1])),
        ("Join", "profiles", "profiles", lambda t: changed(t, "results", reversed)),
        ("Clustering", "label", "label", lambda t: changed(t, "cluster_id", sorted)),
    ],
)
def test_the_generator_notices_false_groups(monkeypatch, owner, method, check, falsify):
    true = getattr(getattr(relclust, owner), method)
    monkeypatch.setattr(getattr(relclust, owner), method, lambda *a, **kw: falsify(true(*a, **kw)))
    monkeypatch.setattr(cases, "GROUPS_SHARE", 1)
    monkeypatch.setattr(cases, "JOIN_CHECKS", {row_checks.profiles: 1})
    monkeypatch.setattr(cases, "FIT_CHECKS", {row_checks.label: 1})
    failures = (
        failure for group in cases.groups(range(40)) for failure in cases.run(group).failures
    )
    assert any(f"{check}: AssertionError" in failure for failure in failures)
