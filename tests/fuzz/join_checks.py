"""The methods of `Join` other than `cluster`."""

import itertools

import numpy as np
from scipy.stats import chisquare

from tests.fuzz import fits
from tests.fuzz.mistakes import check_text, refused

DRAWS_PER_RESULT = 20
UNLIKELY = 1e-9  # a uniform sample is this rarely taken for a biased one


def count(scene, rng):
    box, inside = _draw_box(scene, rng)
    assert scene.join.count(box) == inside.sum()


def sample(scene, rng):
    expected = scene.expected
    box, inside = (
        _draw_box(scene, rng) if rng.random() < 0.5 else (None, np.ones(len(expected), bool))
    )
    if not inside.any():
        with refused("box"):
            scene.join.sample(1, box)
        return
    n, seed = DRAWS_PER_RESULT * min(int(inside.sum()), 20), rng.randrange(1000)
    drawn = scene.join.sample(n, box, seed)
    assert drawn.column_names == expected.columns and len(drawn) == n
    seen = np.bincount(expected.positions(drawn), minlength=len(expected))
    copies = np.bincount(expected.positions(expected.table)[inside], minlength=len(expected))
    assert not seen[copies == 0].any(), "a sampled result lies outside the box"
    if np.count_nonzero(copies) > 1 and inside.sum() <= 20:
        assert chisquare(seen[copies > 0], DRAWS_PER_RESULT * copies[copies > 0]).pvalue > UNLIKELY
    if rng.random() < 0.2:
        again = scene.join.sample(n, box, seed)
        assert list(expected.positions(again)) == list(expected.positions(drawn))


def farthest(scene, rng):
    expected = scene.expected
    centers = rng.choices(range(len(expected)), k=rng.randint(1, 3))
    n = rng.choice([1, 3, len(expected) + 1])
    found = scene.join.farthest(expected.table.select(scene.query.features).take(centers), n)
    fits.check_farthest_rows(scene, found, scene.between(centers).min(axis=1), n)


def sweep(scene, rng):
    kind = rng.choice(["results", "results", "one relation"])
    sources, outliers_from = fits.draw_sources(scene, rng, kind)
    ks, zs = rng.choice([([2, 1], [1]), ([2], [0, 1])])
    scene.log(f"-- join.sweep({ks}, {zs}, outliers_from={outliers_from}, gap=1)")
    rows = scene.join.sweep(ks, zs, outliers_from=outliers_from, gap=1).to_pylist()
    assert [(row["k"], row["z"]) for row in rows] == sorted(itertools.product(ks, zs))
    assert rows[0]["radius"] >= rows[1]["radius"]
    for row in rows:
        assert row["exact"] and row["lower_bound"] <= row["radius"]
        if (best := fits.optimum(scene, row["k"], row["z"], sources)) is not None:
            assert row["lower_bound"] - scene.slack <= best <= row["radius"] + scene.slack


def explain(scene, rng):
    text = check_text(scene.join.explain())
    outermost = [] if scene.query.wrapped else scene.query.relations
    names = [relation.name for relation in outermost] + scene.query.features
    assert all(name in text for name in names)
    assert f"{len(scene.expected):,}" in text and f"{len(scene.expected):,}" in repr(scene.join)


def plot(scene, rng):
    assert scene.join.plot().axes


CHECKS = {count: 0.3, sample: 0.06, farthest: 0.06, sweep: 0.02, explain: 0.1, plot: 0.001}


def _draw_box(scene, rng):
    """A box whose sides are values that occur, and which results lie in it."""
    expected = scene.expected
    whole = [name for name, values in expected.exact.items() if None not in values]
    box, inside = {}, np.ones(len(expected), bool)
    for name in rng.sample(whole, min(len(whole), rng.randint(1, 2))):
        exact = expected.exact[name]
        ends = sorted(rng.choices(range(len(exact)), k=2), key=exact.__getitem__)
        low, high = (None if rng.random() < 0.25 else at for at in ends)
        box[name] = tuple(_side(expected.values[name], at) for at in (low, high))
        if low is not None:
            inside &= np.array([value >= exact[low] for value in exact])
        if high is not None:
            inside &= np.array([value <= exact[high] for value in exact])
    scene.log(f"-- box = {box}")
    return box, inside


def _side(values, at):
    value = None if at is None else values[at].as_py()
    return int(value) if isinstance(value, str | bool) else value
