"""One random database and query, the plain join's results, and relclust's `Join`."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import relclust
from tests.fuzz.expected import Expected
from tests.fuzz.mistakes import refused
from tests.fuzz.queries import make_query
from tests.fuzz.state import Database
from tests.fuzz.wrapping import check_merged

MOST_RESULTS = 400  # larger joins cost time, and have no other kind of result
TINY_SHARE = 0.06  # of the joins with up to two results, those that are kept
ROUNDING = 1e-8  # of the join's extent. A double holds a feature to 1e-10 of its spread.


class Scene:
    def __init__(self, rng, folder, log, tally):
        self.folder, self.log, self.join = Path(folder), log, None
        self.database = Database(rng, folder, log)
        self.tally = tally  # counts what the checks met, for the summary of a run
        self.has_changed, self._rows = False, {}

    def prepare(self, rng):
        """Leaves `join` as None where there is rightly nothing to cluster."""
        database = self.database
        database.fill(rng)
        self.nulls = rng.choice(["drop"] * 7 + ["mean"])
        self._draw_query(rng)
        database.set_neutral_settings(rng)
        expected = self.expected
        given = {name: rng.choice([0.5, 3]) for name in self.query.features}
        scale = rng.choice(["standard"] * 4 + ["robust", "none", given])
        options = {"features": self.query.features, "scale": scale, "nulls": self.nulls}
        if "NATURAL" not in self.query.template and rng.random() < 0.25:
            del options["features"]  # none of them is a join key, so they are the default
        self.log(f"{self.query.text()}\n;\n-- Join(source, query, **{options})")
        self.outline = database.outline() if rng.random() < 0.1 else None
        if not len(expected) or np.isnan(expected.coords).any():
            with refused("empty|always missing"):
                relclust.Join(database.source, self.query.text(), **options)
            return
        self.join = relclust.Join(database.source, self.query.text(), **options)
        assert self.join.count() == len(expected), f"{self.join.count()}, not {len(expected)}"
        check_merged(self.join)
        assert self.join.features == expected.features
        divisors = np.array(list(self.join.scale.values()))
        self.points = expected.coords / divisors
        self.slack = ROUNDING * np.abs(self.points).max() + 1e-12
        self.fill_slack = 0.0
        if self.nulls == "mean":  # what fills a gap is the mean, rounded to a double
            fills = [feature.fill for feature in self.join._prepared.features]
            extent = np.abs(fills) + np.abs(expected.coords).max(axis=0)
            self.fill_slack = 8 * np.linalg.norm(np.spacing(extent) / divisors)
            self.slack += self.fill_slack
        self._check_scale(scale, divisors)

    def between(self, positions):
        """The scaled distance from each result to each of these."""
        return cdist(self.points, self.points[positions])

    def rows_of(self, relation):
        """The `fingerprints` of a relation's rows, as they were when first asked for."""
        if relation not in self._rows:
            sql = f"{self.query.prefix}SELECT id, x, s FROM {self.query.relations[relation].sql}"
            self._rows[relation] = self.fingerprints(self.database.con.sql(sql).to_arrow_table())
        return self._rows[relation]

    def copies(self, relation):
        """How many rows of a relation have each id. Those are identical."""
        return Counter(row[0] for row in self.rows_of(relation).elements())

    @staticmethod
    def fingerprints(table):
        """Enough of each row to tell it from the others, and from a changed one."""
        columns = (table[name].to_pylist() for name in ("id", "x", "s"))
        return Counter(
            (id, x if x is None else f"{float(x) + 0:.6g}", s)
            for id, x, s in zip(*columns, strict=True)
        )

    def close_to(self, value):
        return pytest.approx(value, rel=0, abs=self.slack)

    def check_untouched(self, rng):
        """The connection is as it was, and its transaction is still open."""
        con = self.database.con
        assert self.outline is None or self.database.outline() == self.outline
        first, second = (con.execute("SELECT txid_current()").fetchall() for _ in range(2))
        assert (first == second) == self.database.in_transaction

    def close(self):
        if self.join:
            self.join.close()
        self.database.con.close()

    def _draw_query(self, rng):
        while True:
            self.query = make_query(rng, self.database)
            size = len(self.database.con.sql(self.query.text()))
            if size <= MOST_RESULTS and (size > 2 or rng.random() < TINY_SHARE):
                self.expected = Expected(self.database.con, self.query, self.nulls)
                return

    def _check_scale(self, scale, divisors):
        if scale == "standard":
            deviations = self.expected.coords.std(axis=0)
            assert divisors == pytest.approx(np.where(deviations, deviations, 1), rel=1e-6)
        elif scale == "none":
            assert set(divisors) == {1}
        elif scale != "robust":
            assert list(divisors) == [scale[name.split("[")[0]] for name in self.join.features]
