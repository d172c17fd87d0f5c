"""The methods that answer for each row of a relation, also once its table has changed."""

from collections import Counter

import numpy as np
import pytest

import relclust
from tests.fuzz import fits, group_fits, join_checks
from tests.fuzz.mistakes import check_text


def profiles(scene, rng):
    relation, expected = rng.randrange(len(scene.query.relations)), scene.expected
    table = scene.join.profiles(scene.query.relations[relation].name)
    owned = _check_rows(scene, relation, table, np.ones(len(expected)))
    points = expected.coords_from([0] * len(expected.features))
    for name, column in zip(expected.features, points.T, strict=True):
        means = table[f"mean_{name}"]
        is_time = str(means.type).startswith("timestamp")
        found = np.array(means.cast("int64")) / 1e6 if is_time else np.array(means)
        slack = 1e-12 * np.abs(column).max() + 1e-6 * is_time + 1e-9
        assert found == pytest.approx(owned @ column / owned.sum(axis=1), rel=0, abs=slack)


def label(scene, fit, rng):
    relation = rng.randrange(len(scene.query.relations))
    table = fit.result.label(scene.query.relations[relation].name)
    owned = _check_rows(scene, relation, table, fit.left)
    typical = np.sqrt(owned @ fit.distances**2 / owned.sum(axis=1, keepdims=True))
    chosen = typical[np.arange(len(table)), table["cluster_id"].to_numpy()]
    assert list(chosen) == scene.close_to(list(typical.min(axis=1)))


def under_an_open_join(scene, fit, rng):
    """A table changes while the Join is open. Each answer is of the old data, or is refused."""
    for relation in range(len(scene.query.relations)):
        scene.rows_of(relation)  # read while they are the old ones
    scene.has_changed = True
    is_change = scene.query.has_row_labels and rng.random() < 0.8
    (scene.database.change if is_change else scene.database.rewrite)(rng)
    checks = [
        lambda: profiles(scene, rng),
        lambda: label(scene, fit, rng),
        lambda: fits.check_fit(scene, rng),
        lambda: group_fits.check_groups(scene, rng),
        lambda: join_checks.sample(scene, rng),
        lambda: join_checks.farthest(scene, rng),
        lambda: join_checks.count(scene, rng),
    ]
    for check in rng.sample(checks, 3):
        try:
            check()
            scene.tally["answers after a change"] += 1
        except relclust.RelclustError as error:
            assert "changed" in check_text(str(error)), str(error)
            scene.tally["refusals after a change"] += 1


def _check_rows(scene, relation, table, left):
    """The table has just the rows with a result left. Gives each row's share of each result."""
    ids, marks = table["id"].to_pylist(), np.array(scene.expected.marks(relation), object)
    assert set(ids) == set(marks[left > 0]) - {None}
    assert not scene.fingerprints(table) - scene.rows_of(relation), "a row is not the table's"
    owned = np.array([(marks == id) * left for id in ids]).reshape(len(ids), len(left))
    copies = Counter(ids)  # identical rows share an id, and so its results
    true = owned.sum(axis=1) / [copies[id] for id in ids]
    assert table["results"].to_pylist() == pytest.approx(list(true))
    return owned
