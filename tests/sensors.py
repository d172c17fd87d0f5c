"""A small join in which nothing is wrong until a test makes it so."""

import numpy as np
import pyarrow as pa

QUERY = """SELECT r.temp, r.dew, r.rain, s.height
FROM readings r JOIN stations s ON s.station = r.station"""


def load(con, seed=0):
    """It is colder higher up, the dew point follows the temperature, and it seldom rains."""
    rng = np.random.default_rng(seed)
    height, of = rng.uniform(100, 3000, 60), rng.permutation(1500) % 60
    temp = 25 - height[of] / 150 + rng.normal(0, 1, 1500)
    stations = {"station": np.arange(60), "name": [f"s{i}" for i in range(60)], "height": height}
    stations["kind"] = np.where(height > 1500, "alpine", "valley")
    readings = {"id": np.arange(1500), "station": of, "sensor": [f"n{i % 30}" for i in range(1500)]}
    readings |= {"temp": temp, "dew": temp - 6 + rng.normal(0, 0.4, 1500)}
    readings["rain"] = (rng.random(1500) < 0.06) * rng.lognormal(0, 1, 1500)
    for name, columns in (("stations", stations), ("readings", readings)):
        con.register("given", pa.table(columns))
        con.execute(f"CREATE TABLE {name} AS FROM given")
    con.unregister("given")
    return con


def blamed(found):
    """Each suspect as its alias, the first column of its row, and its feature."""
    return {
        (entry["source"], found.rows[entry["source"]][0][entry["row"]].as_py(), entry["feature"])
        for entry in found.ranking.to_pylist()
    }
