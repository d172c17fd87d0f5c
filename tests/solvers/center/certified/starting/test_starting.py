"""Clusters are found among many outliers, however unequal their sizes."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import relclust
from benchmarks import planted
from relclust.solvers.center.certified import search
from tests.solvers.center.blobs import as_table, blobs

pytestmark = pytest.mark.filterwarnings("ignore:The removals take")


@pytest.fixture(autouse=True)
def less_work(monkeypatch):
    monkeypatch.setattr(search, "DEFAULT_WORK", 3e7)


@pytest.mark.parametrize("by_rows", [False, True])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_planted_clusters_are_found_with_no_outlier_to_spare(seed, by_rows):
    assert planted.ratio(planted.instance(seed, 2000, 1500), by_rows, 0.0) <= 1.1


@pytest.mark.usefixtures("on_both_paths")
def test_a_light_cluster_is_told_from_wild_rows_that_happen_to_meet():
    assert planted.ratio(planted.instance(25), True, 0.0, 25) <= 1.1


@pytest.mark.parametrize("sources", [None, "t"])
def test_a_cluster_of_four_is_found_among_thousands_of_wild_points(sources):
    points, radius = blobs([20_000, 300, 4], 3000)
    table = as_table(points)
    result = relclust.cluster({"t": table}, "FROM t", 3, 3000, outliers_from=sources, scale="none")
    assert result.radius <= 1.1 * radius and result.outliers_used <= 3000 and result.verify()


@pytest.mark.parametrize("metric", ["euclidean", "chebyshev"])
@pytest.mark.usefixtures("on_both_paths")
def test_many_sets_are_removed_on_arrays(metric):
    points, radius = blobs([2000, 40, 6], 700)
    found = relclust.cso(points, np.arange(len(points)), 3, 700, metric=metric)
    kept = np.delete(points, found.removed, axis=0)
    assert found.radius == pytest.approx(cdist(points[found.centers], kept, metric).min(0).max())
    assert found.radius <= 1.1 * radius and len(found.removed) <= 700
