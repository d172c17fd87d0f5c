"""The rows most like a row, against all distances measured plainly."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from relclust.solvers.suspects.models.neighbours import Neighbours


@pytest.mark.parametrize(
    ("rows", "spread", "slack"), [(40, 1, 1.001), (2048, 1, 1.001), (2049, 1, 1.5), (500, 1e6, 1.5)]
)
def test_the_nearest_others_are_found_with_their_distances(rows, spread, slack):
    places = 1e7 + spread * np.random.default_rng(rows).normal(size=(rows, 5))
    ids, true = 3 * np.arange(rows), cdist(places, places)
    np.fill_diagonal(true, np.inf)
    distances, spots = Neighbours(places, ids).nearest(places, ids, 20)
    measured = np.take_along_axis(true, spots, axis=1)
    assert np.allclose(distances, measured, rtol=1e-3, atol=2e-4)
    assert (measured <= slack * np.sort(true, axis=1)[:, :20] + 4e-4).all()


@pytest.mark.parametrize("rows", [600, 3000])
def test_equal_rows_do_not_all_get_the_same_neighbours_nor_others_in_another_batch(rows):
    places, ids = np.random.default_rng(0).integers(2, size=(rows, 2)) / 3, np.arange(rows)
    neighbours = Neighbours(places, ids)
    spots = neighbours.nearest(places, ids, 8)[1]
    assert (places[spots] == places[:, None]).all() and len(np.unique(spots)) > rows / 2
    for some in slice(7, 8), slice(100, 400, 3):
        assert np.array_equal(neighbours.nearest(places[some], ids[some], 8)[1], spots[some])
