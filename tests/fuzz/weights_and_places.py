"""Row weights and places on the scene's own join, held against its plain results.

Both are further output columns, computed from the ids of any of the query's relations.
"""

from unittest import mock

import numpy as np
import pytest

import relclust
from relclust.solvers.means import fit as solver
from relclust.solvers.means import task
from tests.fuzz.expected import fetch
from tests.fuzz.group_fits import ERRORS, LEAST_SAMPLE, POWERS
from tests.fuzz.mistakes import refused
from tests.globe import straight_km

ROUNDING = 1e-6  # km; degrees and the haversine lose some digits
WEIGHTS = ["{}", "1 + {}", "{} / 700", "10 ** {}"]  # of a number from 0 to 6


def weighted_places(scene, rng):
    def some_number(modulus):
        """SQL for a number below the modulus, from the row of some relation."""
        alias = rng.choice(scene.query.relations).alias
        return f"(coalesce({alias}.id, 0)::BIGINT * {rng.randint(1, 99)} % {modulus})"

    weights = {
        f"w_{i}": rng.choice(WEIGHTS).format(some_number(7)) for i in range(rng.randrange(3))
    }
    angles = {"north_": f"{some_number(181)} - 90", "east_": f"{some_number(361)} - 180"}
    query = scene.query.text([f"{sql} AS {name}" for name, sql in (weights | angles).items()])
    options = {"features": [], "places": {"spot": tuple(angles)}, "row_weights": list(weights)}
    objective = rng.choice([*POWERS, *["center"] * (not weights)])
    plain = fetch(scene.database.con, query)
    own = np.prod([np.ones(len(plain)), *(np.array(plain[w], float) for w in weights)], axis=0)
    size = rng.choice([len(plain), max(LEAST_SAMPLE, len(plain) // 3)])
    fit = {"k": rng.randint(1, 3), "objective": objective, "gap": 1, "seed": rng.randrange(1000)}
    scene.log(f"{query}\n;\n-- cluster(**{options | fit})  # with samples of {size}")
    if not own.any():
        with refused("the weight 0"):
            relclust.Join(scene.database.source, query, **options)
        return
    with mock.patch.object(task, "SAMPLE", size), mock.patch.object(solver, "_SEARCH_WORK", 0):
        result = relclust.cluster(scene.database.source, query, scale="none", **options | fit)
    between = straight_km(plain, result.centers, *angles)
    nearest = between.min(axis=1)
    assert result.count == len(plain), (result.count, len(plain))
    predicted = result.predict(plain.select(list(angles)))["center_distance"]
    assert np.array(predicted) == pytest.approx(nearest, abs=ROUNDING)
    if objective == "center":
        assert result.radius == pytest.approx(nearest.max(), abs=ROUNDING)
        return
    cost = np.average(nearest ** POWERS[objective], weights=own)
    assert abs(result.cost - cost) <= ERRORS * result.cost_error + ROUNDING * (1 + cost)
    is_near = between <= nearest[:, None] + ROUNDING
    least, most = own @ (is_near & (is_near.sum(axis=1) == 1)[:, None]), own @ is_near
    sizes, errors = (np.array(result.sizes[name], float) for name in ("size", "size_error"))
    room = ERRORS * errors + 1e-9 * own.sum()
    assert np.all((least - room <= sizes) & (sizes <= most + room)), f"{sizes}, not {most}"
    assert sizes.sum() == pytest.approx(own.sum())
