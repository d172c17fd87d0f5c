"""Each step learns from one table, and then judges rows that it has never seen."""

import dataclasses

import numpy as np
import pytest

from relclust.solvers.suspects import judging
from relclust.solvers.suspects.check import Ground
from relclust.solvers.suspects.sheet import LATER
from relclust.solvers.suspects.steps.category import Category
from relclust.solvers.suspects.steps.context import Context
from relclust.solvers.suspects.steps.source import Source, as_members, misses_of
from relclust.solvers.suspects.steps.wild import Wild
from tests.sheets import accused, learnt, sheet


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def test_wild_objects_to_a_far_value_and_not_to_a_long_tail(rng):
    checks = learnt(Wild, sheet(rng.normal(20, 3, 2000), rng.lognormal(0, 1, 2000)))
    found = accused(checks, sheet([21, 290, 19], [1, 1, 40], first_id=LATER))
    assert found == {(1, 0): pytest.approx(20, abs=0.5)}


def test_context_objects_to_a_value_that_is_ordinary_alone(rng):
    temp = rng.uniform(0, 30, 1000)
    table = sheet(temp, temp - 6 + rng.normal(0, 0.4, 1000))
    later = sheet([10, 3], [4, 15], first_id=LATER)
    assert accused(learnt(Wild, table), later) == {}
    assert accused(learnt(Context, table), later) == {
        (1, 0): pytest.approx(21, abs=1),
        (1, 1): pytest.approx(-3, abs=1),
    }


def test_context_learns_nothing_from_columns_that_are_unrelated(rng):
    assert learnt(Context, sheet(*rng.normal(size=(2, 1000)))) == []


def test_category_expects_the_level_of_the_most_similar_rows(rng):
    kind = np.arange(600) % 3
    table = sheet(kind, 100 * kind + rng.normal(0, 5, 600), categories=[0])
    later = sheet([0, 0, 2], [3, 198, 205], categories=[0], first_id=LATER)
    assert accused(learnt(Category, table), later) == {(1, 0): 2}


def test_context_spares_a_column_that_steps_with_two_others(rng):
    a, b = rng.uniform(-3, 3, 12_000), rng.normal(size=12_000)
    table = sheet(a, b, 5 * np.sign(a * b) + 0.1 * rng.normal(size=12_000))
    assert len(accused(learnt(Context, table), table)) <= 3


def test_context_judges_a_rare_true_group_beside_itself(rng):
    distance = rng.choice(
        np.r_[96, rng.integers(180, 2500, 59)], 40_000, p=[0.003, *[0.997 / 59] * 59]
    )
    minutes = (18 + distance / 7.6) * rng.lognormal(0, np.where(distance == 96, 0.1, 0.02))
    minutes[:3], distance[:3] = 300, distance.max() // 4
    table = sheet(distance, minutes.round())
    rows = {row for row, j in accused(learnt(Context, table), table) if j == 0}
    assert {0, 1, 2} <= rows and len(rows) <= 6


def test_category_spares_a_flag_that_follows_a_logistic_curve(rng):
    u = rng.uniform(-3, 3, 20_000)
    table = sheet(u, rng.random(20_000) < 1 / (1 + np.exp(-3 * u)))
    assert len(accused(learnt(Category, table), table)) <= 1


def test_source_allows_for_the_number_of_members(rng):
    def sources(misses, counts, **options):
        members = {1: as_members(np.array(misses, float), np.array(counts, float), 1.0)}
        return sheet(np.arange(len(counts)) % 7, members=members, **options)

    checks = learnt(Source, sources(rng.normal(0, 0.1, 2000), [100] * 2000))
    later = sources([0.1, 1.5, 1.5, 9], [100, 100, 3, 1], first_id=LATER)
    assert list(accused(checks, later)) == [(1, 1)]


def test_a_miss_is_measured_from_the_trend(rng):
    x = rng.uniform(0, 100, 500)
    checks = judging.learn(sheet(x, 2 * x + rng.normal(0, 1, 500)), list(Ground))
    misses = misses_of(checks, sheet([10, 50], [20, 102], first_id=LATER), 1)
    assert misses.damped == pytest.approx([0, 2], abs=0.5)
    assert misses.expected == pytest.approx([20, 100], abs=0.5)


def test_what_is_learnt_is_plain_data_that_does_not_grow_with_the_table():
    def size(value):
        if dataclasses.is_dataclass(value):
            return sum(size(getattr(value, field.name)) for field in dataclasses.fields(value))
        if isinstance(value, dict | tuple | list):
            return sum(map(size, value.items() if isinstance(value, dict) else value))
        assert value is None or isinstance(value, str) or np.asarray(value).dtype.kind in "bif"
        return np.size(value)

    sizes = []
    for rows in 10_000, 100_000:
        x = np.random.default_rng(0).normal(size=(2, rows))
        table = sheet(x[0], x[0] + x[1] / 5, x[0] > 0, categories=[2])
        sizes.append(size(judging.learn(table, list(Ground))))
    assert sizes[1] < 1.2 * sizes[0]
