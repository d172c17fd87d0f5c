"""The walk through one query in docs/architecture.md shows the values that the code computes."""

import re
from pathlib import Path

import numpy as np
import pytest

import relclust
from relclust.distributed.protocol import call
from relclust.index import layout as at
from relclust.space.oracle import Farthest, Limits

PAGE = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
SECTION = PAGE.split("## One query, from start to end")[1].split("\n## ")[0]
TEXT = " ".join(SECTION.split())


@pytest.fixture
def example():
    names = {}
    exec(re.search(r"(?s)```python\n(.*?)```", SECTION)[1], names)
    with names["shop"], relclust.Join(names["shop"], names["query"], scale="none") as join:
        yield names["result"], join, join._prepared.ask(call(lambda shard: shard))


def listing(values):
    *first, last = (value if isinstance(value, str) else f"{value:g}" for value in values)
    return f"{', '.join(first)} and {last}"


def point(coords):
    return f"({', '.join(f'{x:g}' for x in coords)})"


def centers_of(result):
    return np.column_stack([result.centers[name] for name in result.features]).astype(float)


def test_the_files_that_it_names_exist():
    files = re.findall(r"\(`(\S+\.py)`\)", SECTION)
    assert len(files) == 8
    assert [name for name in files if not (Path(relclust.__file__).parent / name).exists()] == []


def test_the_tables_and_bags(example):
    _, join, shard = example
    arrays, (hub, *bags) = shard.arrays(), shard.index()._index.bags
    assert f"The features are {listing(join.features)}." in TEXT
    assert f"They have {listing(table.size for table in arrays.tables)} rows" in TEXT
    assert f"two bags, of {listing(bag.size for bag in arrays.forest.bags)} rows" in TEXT
    assert f"gives {join.count()} results" in TEXT
    assert f"A hub with {hub[at.SIZE]} rows" in TEXT
    assert all(f"each bag has {bag[at.GROUPS]} key groups" in TEXT for bag in bags)


def test_each_step_of_the_search(example):
    result, _, shard = example
    index, search = shard.index(), Farthest(centers_of(result)[:1])
    walking = index._searcher(0).trees.start(search, index._question(search, True), 0.0, False)
    steps = re.findall(r"(?m)^ *\| \d \| (.*) \|.*\|$", SECTION)
    for shown in steps:
        state, top = walking.state, walking.state.counts[at.TOP] - 1
        low, high = state.boxes[top].reshape(2, -1)[:, index._dimensions]
        spans = [f"{a:g} to {b:g}" if a < b else f"{a:g}" for a, b in zip(low, high, strict=True)]
        assert shown == " | ".join([*spans, f"{state.numbers[top, at.BOUND]:g}"])
        walking.go_on(Limits(effort=walking.work + 1))  # the least that opens one state
    left = walking.state.numbers[: walking.state.counts[at.TOP], at.BOUND]
    assert steps and f"have the bounds {listing(left)}." in TEXT
    assert walking.open_bound == -np.inf


def test_the_answer(example):
    result, _, shard = example
    first, second = centers = centers_of(result)
    farthest = shard.search(Farthest(centers)).points.coords[0]
    assert f"draws the result {point(first)}" in TEXT
    assert f"The second center is {point(second)}" in TEXT
    assert f"It is {point(farthest)}, so the radius is {result.radius:.3f}" in TEXT
    assert f"the lower bound {result.lower_bound:.3f}" in TEXT
