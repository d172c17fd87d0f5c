"""The methods of `Clustering`, also after the tables were rewritten or changed."""

import numpy as np

import relclust
from tests.fuzz.expected import rows_of
from tests.fuzz.group_fits import ERRORS
from tests.fuzz.mistakes import check_text, refused


def predict(scene, fit, rng):
    expected = scene.expected
    labelled = fit.result.predict(expected.everything)
    assert rows_of(labelled, expected.columns) == rows_of(expected.everything, expected.columns)
    added = labelled.select(["cluster_id", "center_distance", "is_outlier"]).to_pylist()
    labels = [tuple(row.values()) for row in added]
    for at in np.flatnonzero(~expected.is_kept):
        assert labels[at] == (None, None, None)
    for at, row in enumerate(np.flatnonzero(expected.is_kept)):
        cluster, distance, is_outlier = labels[row]
        assert fit.nearest[at] == scene.close_to(distance)
        assert fit.distances[at, cluster] == scene.close_to(distance)
        assert is_outlier == (distance > fit.radius) or distance == scene.close_to(fit.radius)


def assignment_sql(scene, fit, rng):
    result = fit.result
    relation = scene.database.con.sql(result.assignment_sql())
    added = ["cluster_id", "center_distance", "is_outlier"]
    assert relation.columns == scene.expected.columns + added
    rows = relation.project(", ".join(added)).fetchall()
    assert sorted(row[1] for row in rows) == scene.close_to(sorted(fit.nearest))
    kept = [(cluster, distance) for cluster, distance, is_outlier in rows if not is_outlier]
    if np.any(fit.left % 1):  # SQL cannot tell identical rows apart, so it marks them all
        assert len(kept) == np.count_nonzero(fit.left == 1)
        return
    surely, perhaps = _members(scene, fit)
    if result.radius is not None:
        assert max(distance for _, distance in kept) == scene.close_to(result.radius)
    sizes = np.bincount([c for c, _ in kept], minlength=surely.shape[1])
    _check_sizes(fit, sizes, surely, perhaps)
    stated, errors = (np.array(result.sizes[name], float) for name in ("size", "size_error"))
    unsure = (perhaps & ~surely).sum(axis=0) * bool(result._drift)  # a sum may move a tie
    assert np.all(np.abs(stated - sizes) <= ERRORS * errors + unsure), f"{stated}, not {sizes}"


def describe(scene, fit, rng, source=None):
    found = fit.result.describe(source)
    check_text(repr(found))
    if np.any(fit.left % 1):  # the plain join cannot tell which of two identical rows is left
        return
    clusters, (surely, perhaps) = found.clusters.to_pydict(), _members(scene, fit)
    assert not any(clusters["size_error"]) and all(clusters["ranges_exact"])
    _check_sizes(fit, np.array(clusters["size"], int), surely, perhaps)
    for c, radius in enumerate(clusters["radius"]):
        least, most = (fit.distances[among[:, c], c].max(initial=0) for among in (surely, perhaps))
        assert least - scene.slack <= radius <= most + scene.slack
    for name, exact in scene.expected.exact.items():
        ends = zip(clusters[f"{name}_min"], clusters[f"{name}_max"], strict=True)
        for c, (low, high) in enumerate(ends):
            if isinstance(low, float) and None not in exact and (surely == perhaps)[:, c].all():
                values = np.array(exact, float)[surely[:, c]]
                assert np.allclose([low, high], [values.min(), values.max()], rtol=1e-9)


def verify(scene, fit, rng):
    assert fit.result.verify() is True


def save_and_load(scene, fit, rng):
    result, loaded = fit.result, _reloaded(scene, fit)
    for name in ("radius", "lower_bound", "count", "scale", "k", "z", "results_removed", "method"):
        assert getattr(loaded, name) == getattr(result, name)
    assert (loaded.cost, loaded.cost_error, loaded.sizes) == (
        result.cost,
        result.cost_error,
        result.sizes,
    )
    assert loaded.removed.keys() == result.removed.keys()
    pairs = [(loaded.centers, result.centers), (loaded.outliers, result.outliers)]
    for new, old in pairs + [(loaded.removed[name], rows) for name, rows in result.removed.items()]:
        assert new.schema == old.schema
        assert rows_of(new, new.column_names) == rows_of(old, old.column_names)
    assert (str(loaded), loaded.assignment_sql()) == (str(result), result.assignment_sql())


def show(scene, fit, rng):
    assert f"{len(scene.expected):,}" in check_text(str(fit.result))
    assert "it's <b>" not in check_text(fit.result._repr_html_())


def report(scene, fit, rng):
    assert fit.result.plot().axes
    fit.result.report(scene.folder / "report.html")
    assert "<img" in check_text((scene.folder / "report.html").read_text(encoding="utf-8"))


CHECKS = {
    predict: 0.07,
    assignment_sql: 0.25,
    describe: 0.05,
    verify: 0.02,
    save_and_load: 0.1,
    show: 0.2,
    report: 0.0005,
}


def after_a_rewrite(scene, fit, rng):
    """The same rows in another order are the same data."""
    scene.join.close()
    scene.database.rewrite(rng)
    assignment_sql(scene, fit, rng)
    result = _reloaded(scene, fit) if rng.random() < 0.5 else fit.result
    if rng.random() < 0.7:
        assert result.verify(scene.database.source) is True
    else:
        describe(scene, fit, rng, scene.database.source)


def after_a_change(scene, fit, rng):
    """Data that has really changed is reported."""
    counting = f"SELECT count(*) FROM ({scene.query.text()}\n)"
    scene.join.close()
    scene.database.delete(scene.expected.marks(0)[0])
    if scene.database.con.execute(counting).fetchall()[0][0] < len(scene.expected):
        with refused():
            fit.result.verify()


LAST_CHECKS = {after_a_rewrite: 0.3, after_a_change: 0.08}  # they close the Join


def _reloaded(scene, fit):
    fit.result.save(scene.folder / "model.json")
    return relclust.load(scene.folder / "model.json")


def _members(scene, fit):
    """For each result and cluster: is it surely a member, and could it be one, given ties?"""
    radius, nearest = fit.radius, fit.nearest[:, None]
    is_near = (fit.distances <= nearest + scene.slack) & fit.survives[:, None]
    perhaps = is_near & (nearest <= radius + scene.slack)
    surely = perhaps & (is_near.sum(axis=1, keepdims=True) == 1)
    if len(fit.result.outliers):  # rounding may put a tie with the radius on either side
        surely &= (nearest < radius - scene.slack) | (nearest == 0)
    return surely, perhaps


def _check_sizes(fit, sizes, surely, perhaps):
    assert np.all(surely.sum(axis=0) <= sizes) and np.all(sizes <= perhaps.sum(axis=0))
    assert fit.result.count - fit.result.results_removed <= sizes.sum() <= perhaps.any(axis=1).sum()
