"""The steps whose checks are kept or broken: each finds its fault, and spares its look-alike."""

import numpy as np
import pytest

from relclust.solvers.suspects import blame, judging
from relclust.solvers.suspects.check import Ground
from relclust.solvers.suspects.steps.consensus import Consensus
from relclust.solvers.suspects.steps.dependency import Dependency
from relclust.solvers.suspects.steps.heap import Heap
from relclust.solvers.suspects.steps.missing import Missing
from relclust.solvers.suspects.steps.placeholder import Placeholder
from relclust.solvers.suspects.steps.rule import Rule
from relclust.solvers.suspects.steps.sentinel import Sentinel
from relclust.solvers.suspects.steps.spelling import Spelling
from relclust.solvers.suspects.steps.stray import Stray
from relclust.solvers.suspects.steps.whole_row import WholeRow
from tests.sheets import accused, learnt, sheet

CITIES = np.array(["New York", "Chicago", "Houston", "Phoenix", "San Diego", "Portland"], object)


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def rows_of(step, table):
    return sorted({row for row, _ in accused(learnt(step, table), table)})


def blamed(table):
    checks = judging.learn(table, [Ground.ALONE, Ground.RULE])
    found = blame.cells(judging.judge(checks, table, judging.STANDING_OUT), 5)
    return sorted(zip(found.rows.tolist(), found.features.tolist(), strict=True))


@pytest.mark.parametrize("codes", [[-999] * 250, [-999] * 80 + [-9999] * 10, [-1] * 40 + [999] * 3])
def test_sentinels_that_are_common_or_hide_each_other(rng, codes):
    level = rng.gamma(3, 5, 1000).round(1)
    level[: len(codes)] = codes
    assert rows_of(Sentinel, sheet(level)) == list(range(len(codes)))


def test_a_far_value_of_a_true_group_is_no_sentinel(rng):
    postcode, town = rng.integers(35_000, 36_000, 1000), rng.integers(0, 8, 1000)
    postcode[:20] = 99_508
    assert rows_of(Sentinel, sheet(postcode, town, categories=[1])) == list(range(20))
    town[:20] = 8
    assert rows_of(Sentinel, sheet(postcode, town, categories=[1])) == []


def test_a_placeholder_unless_it_is_how_the_column_says_none(rng):
    city = rng.choice(CITIES, 300)
    city[:3] = "?", "n/a", "NAN"  # the last is the code of an airport
    assert rows_of(Placeholder, sheet(city)) == [0, 1]
    city[:100] = "?"
    assert rows_of(Placeholder, sheet(city)) == []


def test_spelling_expects_the_common_text(rng):
    city = rng.choice(CITIES, 600)
    city[:4] = "Nwe York", "chicago", "Houstn", "Boise"
    table = sheet(city)
    texts = next(iter(table.fields.values())).texts
    found = accused(learnt(Spelling, table), table)
    expected = {row: texts[int(level)] for (row, _), level in found.items()}
    assert expected == {0: "New York", 1: "Chicago", 2: "Houston"}


def test_spelling_spares_other_numbers_codes_and_true_groups(rng):
    routes = np.array([f"Route {n}" for n in rng.zipf(1.5, 2000) % 90], object)
    codes = ["".join(letters) for letters in rng.choice(list("ABCDEFGH"), (300, 3))]
    state, town = np.array(["al"] * 1980 + ["ak"] * 20, object), rng.integers(0, 9, 2000)
    town[1980:] = 9
    airports = np.array(codes, object)[rng.zipf(1.3, 2000) % 300]
    assert rows_of(Spelling, sheet(routes, airports, state, town, categories=[3])) == []


def test_spelling_spares_a_namesake_in_another_state(rng):
    letters = rng.choice(list("abcdefghiklmnoprstu"), (600, 7))
    towns = np.array(["".join(name).title() for name in letters], object)
    places = rng.zipf(1.2, 3000) % 600
    town, state = towns[places], places % 40
    town[:14] = ["South Gate"] * 6 + ["Park Ridge"] * 6 + ["Southgate", "Parkridge"]
    state[:14] = [30] * 6 + [31] * 6 + [32, 31]
    assert rows_of(Spelling, sheet(town, state, categories=[1])) == [13]


def test_a_heap_on_an_identifier_but_not_customers_who_return(rng):
    ids = np.arange(1000)
    ids[:30] = 0
    assert rows_of(Heap, sheet(ids, labels=[0])) == list(range(30))
    returning = np.repeat(np.arange(3000), rng.geometric(0.97, 3000))
    assert rows_of(Heap, sheet(returning, labels=[0])) == []


def test_strays_on_both_sides_but_not_larger_quantities(rng):
    year, quantity = np.full(500, 2012), rng.geometric(0.9, 500)
    year[:6] = 1203, 2119, 1999, 2500, 1161, 3012
    assert sorted(accused(learnt(Stray, sheet(year, quantity)), sheet(year, quantity))) == [
        (row, 0) for row in range(6)
    ]


def test_rules_of_order_sum_and_product(rng):
    wins, losses, price = (
        rng.integers(20, 90, 800),
        rng.integers(20, 90, 800),
        rng.uniform(1, 9, 800),
    )
    games, count = wins + losses + (rng.random(800) < 0.2), rng.integers(1, 20, 800)
    total = (price.round(2) * count).round(2)
    games[1], total[2] = wins[1] + losses[1] - 7, total[2] + 1
    assert rows_of(Rule, sheet(games, wins, losses, price.round(2), count, total)) == [1, 2]


def test_a_tail_that_thins_out_is_no_rule(rng):
    hits = rng.poisson(30, 5000)
    assert rows_of(Rule, sheet(hits, rng.poisson(12, 5000))) == []


def test_a_dependency_and_the_gap_that_it_fills(rng):
    postcode = rng.integers(0, 40, 1000)
    city = (postcode // 2).astype(float)
    city[5], city[6] = (city[5] + 7) % 20, np.nan
    table = sheet(postcode, city, categories=[0, 1], gaps=True)
    assert accused(learnt(Dependency, table), table) == {(5, 1): postcode[5] // 2}
    assert accused(learnt(Missing, table), table) == {(6, 1): postcode[6] // 2}


def test_two_towns_of_one_name_break_no_dependency(rng):
    town = rng.integers(0, 100, 3000)
    state = town % 20
    state[np.flatnonzero(town == 0)[:6]] = 7
    assert rows_of(Dependency, sheet(town, state, categories=[0, 1])) == []


def test_a_wrong_key_is_one_finding(rng):
    customer = rng.integers(0, 50, 1000)
    city, phone, kind = customer % 25, customer % 23, customer % 7
    customer[9] = (customer[9] + 1) % 50
    assert blamed(sheet(customer, city, phone, kind, categories=range(4))) == [(9, 0)]


def test_reliable_sources_outvote_a_majority_that_copies(rng):
    thing, source = np.divmod(np.arange(100 * 9), 9)
    truth = rng.permutation(1000)[thing] * 1.0
    copied = (source >= 4) & (rng.random(100) < 0.4)[thing]  # five sites copy one feed
    slips = (source < 4) & (thing % 25 == source)
    said = truth + 1000 * copied + 2000 * slips
    table = sheet(thing, source, said, categories=range(3))
    assert rows_of(Consensus, table) == np.flatnonzero(said != truth).tolist()


def test_a_row_that_is_odd_only_as_a_whole(rng):
    columns = rng.normal(size=(12, 2000))
    columns[:, 0] = 2.4 * np.sign(columns[:, 0])
    table = sheet(*columns)
    (check,) = learnt(WholeRow, table)
    assert check.judge(table, np.arange(2000)).surprise.argmax() == 0
