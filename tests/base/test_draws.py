"""Weighted draws within groups, against their exact probabilities."""

import logging

import numpy as np
import pytest
from scipy.stats import chisquare

import relclust
from relclust.base.draws import draw_in_groups
from tests.schemas import SHOP


@pytest.mark.parametrize("seed", range(12))
def test_draws_follow_the_weights(seed):
    rng = np.random.default_rng(seed)
    starts = np.array([0, 1, 40, 43, 90])
    weights = rng.integers(0, 5, 100) * np.repeat([1, 1e30, 0, 1e-20, 1], np.diff([*starts, 100]))
    weights[[0, 60, 99]] = 1, 1e-20, 1
    groups = rng.choice([0, 1, 3, 4], 40_000)
    rows = draw_in_groups(weights, starts, 100, groups, rng)
    assert np.array_equal(np.searchsorted(starts, rows, "right") - 1, groups)
    assert weights[rows].all()
    for group, stop in (1, 40), (3, 90), (4, 100):
        own = starts[group] + np.flatnonzero(weights[starts[group] : stop])
        seen = np.bincount(rows, minlength=100)[own]
        assert chisquare(seen, weights[own] / weights[own].sum() * seen.sum()).pvalue > 1e-4


def test_a_sample_joins_on_equality_alone(shop, caplog):
    """DuckDB may plan any other join as a loop over the input times the sample."""
    with relclust.Join(shop, SHOP) as join, caplog.at_level(logging.DEBUG, "relclust.sql"):
        assert len(join.sample(5000)) == 5000
    assert "JOIN" in caplog.text and "ASOF" not in caplog.text and ">=" not in caplog.text
