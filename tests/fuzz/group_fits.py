"""A random k-means or k-median fit, with its cost and sizes held against the plain join.

These joins are small enough to be measured whole, so most fits are forced to use a sample.
"""

import math
from unittest import mock

import numpy as np
import pytest

from relclust.solvers.means import fit as solver
from relclust.solvers.means import task
from tests.fuzz import fits

POWERS = {"means": 2, "median": 1}
KINDS = {"none": 3, "results": 3, "one relation": 2, "relations": 1}  # of outlier -> how often
LEAST_SAMPLE = 12
ERRORS = 6  # standard errors
ROUNDING = 1e-9


def check_groups(scene, rng):
    objective, kind = rng.choice(list(POWERS)), rng.choices(list(KINDS), list(KINDS.values()))[0]
    sources, outliers_from = fits.draw_sources(scene, rng, kind.replace("none", "results"))
    count, k = len(scene.expected), rng.randint(1, 4)
    z = 0 if kind == "none" else rng.choice([1, 2] if sources else [1, 2, 5, 0.25])
    size = rng.choice([count, *(max(LEAST_SAMPLE, count // by) for by in (2, 4, 10))])
    options = {"objective": objective, "outliers_from": outliers_from, "seed": rng.randrange(1000)}
    scene.log(f"-- result = join.cluster({k}, {z}, **{options})  # with samples of {size}")
    # The search gets the fewest starts, since what is checked is the measurement.
    with mock.patch.object(task, "SAMPLE", size), mock.patch.object(solver, "_SEARCH_WORK", 0):
        result = scene.join.cluster(k, z, **options)
        scene.log(f"-- cost {result.cost} +- {result.cost_error}, {result.sizes.to_pydict()}")
        z = math.floor(z * count) if 0 < z < 1 else z
        assert (result.count, result.k, result.z) == (count, k, z)
        assert 0 < len(result.centers) <= k and result.outliers_used <= z
        distances, slack = _distances(scene, result)
        fit = fits.Fit(result, distances, fits.shares_left(scene, result, sources))
        dropped = 0 if sources else result.outliers_used
        assert result.results_removed == pytest.approx(count - fit.left.sum() + dropped)
        assert result.exact == (round(fit.left.sum()) <= size)
        assert not result.exact or not result.cost_error
        _check_outliers(scene, fit, dropped)
        _check_cost(fit, POWERS[objective], dropped, slack)
        _check_sizes(fit, slack)
        if rng.random() < 0.05 and not scene.has_changed:
            assert result.verify() is True
    scene.tally["sampled fits"] += not result.exact
    return fit


def _distances(scene, result):
    """From each result to each center, and how far rounding may move each result's least.

    The scene's own slack goes by the wildest value, and so would hide an error in the others.
    """
    model, divisors = result.model, np.array(list(result.scale.values()))
    origins = [feature.origin for feature in model.features]
    points = scene.expected.coords_from(origins)
    for j, name in enumerate(result.features):
        shown = result.centers[name].to_pylist()
        if isinstance(shown[0], float):
            assert shown == pytest.approx(model.centers[:, j] + float(origins[j]), rel=1e-12)
    between = np.linalg.norm((points[:, None] - model.centers) / divisors, axis=2)
    sizes = np.abs(points) + np.abs(model.centers[between.argmin(axis=1)])
    slack = np.linalg.norm(1e-14 * sizes / divisors, axis=1) + ROUNDING * between.min(axis=1)
    return between, slack + scene.fill_slack + 2 * result._drift


def _check_outliers(scene, fit, dropped):
    radius = fit.result.radius
    assert (radius is None) == (not dropped)
    assert not dropped or radius == scene.close_to(np.sort(fit.nearest)[-dropped - 1])
    fits.check_farthest_rows(scene, fit.result.outliers, fit.nearest, dropped)


def _check_cost(fit, power, dropped, slack):
    kept = np.argsort(fit.nearest)[: len(slack) - dropped]
    low, high = (
        np.average(np.maximum(fit.nearest + shift, 0)[kept] ** power, weights=fit.left[kept])
        for shift in (-slack, slack)
    )
    cost, room = fit.result.cost, ERRORS * fit.result.cost_error
    assert low - room <= cost <= high + room, f"{cost} +- {room / ERRORS}, not {high}"


def _check_sizes(fit, slack):
    """Rounding may put a result on either side of a tie, so each size has a range."""
    radius, nearest = fit.radius, fit.nearest
    is_near = fit.distances <= (nearest + 2 * slack)[:, None]
    room = slack + slack[np.abs(nearest - min(radius, nearest.max())).argmin()]
    perhaps = is_near & (nearest <= radius + room)[:, None]
    surely = is_near & ((is_near.sum(axis=1) == 1) & (nearest < radius - room))[:, None]
    sizes, errors = (np.array(fit.result.sizes[name], float) for name in ("size", "size_error"))
    least, most, room = fit.left @ surely, fit.left @ perhaps, ERRORS * errors + 1e-6
    assert np.all((least - room <= sizes) & (sizes <= most + room)), f"{sizes}, not {most}"
    assert sizes.sum() >= fit.result.count - fit.result.results_removed
