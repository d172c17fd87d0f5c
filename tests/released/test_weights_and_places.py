"""A model file of format 3, with a place and row weights, still opens and holds."""

from pathlib import Path

import relclust

TABLE = """CREATE TABLE towns AS FROM (VALUES
    (-18.1, 178.4, 94), (-13.8, -171.8, 37), (48.9, 2.4, 2100), (51.5, -0.1, 8900)
) v(lat, lon, people)"""


def test_it_predicts_and_verifies(con):
    con.execute(TABLE)
    model = relclust.load(Path(__file__).parent / "files" / "weights-and-places.json")
    labels = model.predict(con.table("towns").to_arrow_table())["cluster_id"]
    assert labels.to_pylist() == [1, 1, 0, 0] and model.sizes["size"].to_pylist() == [11000, 131]
    assert model.verify(con)
