"""A quick share of the generated cases. `python -m tests.fuzz --replay SEED` shows one in full."""

from dataclasses import replace

import pytest

import relclust
from tests.fuzz import cases


@pytest.mark.parametrize("first", range(0, 200, 40))
def test_generated_cases(first):
    outcome = cases.run(range(first, first + 40))
    assert outcome.failures == []
    assert outcome.checks["check_fit"] >= 20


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
    assert any("check_fit: AssertionError" in failure for failure in cases.run(range(8)).failures)
