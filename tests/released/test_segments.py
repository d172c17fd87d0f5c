"""A model file of format 3 that holds segments still opens, and labels as it did."""

from pathlib import Path

import relclust

TABLES = """
    CREATE TABLE people AS SELECT i AS id, ['a', 'b'][1 + i % 2] AS tier FROM range(9) r(i);
    CREATE TABLE orders AS SELECT i AS id, if(i < 3, i, 3 + i % 3) AS person_id,
        DATE '2024-01-01' + i::INT AS placed, if(i < 3, 900 + i, 5 + i % 4) AS amount
        FROM range(60) r(i);
"""


def test_it_labels_and_verifies(con):
    con.execute(TABLES)
    model = relclust.load(Path(__file__).parent / "files" / "segments.json")
    labels = model.label("people", con)["cluster_id"].to_pylist()
    assert [labels.index(label) for label in labels] == [0, 0, 0, 3, 3, 3, 6, 6, 6]
    assert model.traits[labels[-1]].startswith("no orders") and model.verify(con)
    assert "Means, by segment" in str(model)
