"""`predict` reads a file as the fit read its own."""

import json
from pathlib import Path

import pytest

from relclust.cli.main import main

GERMAN = "x;day\n1,5;13/01/2024\n1.250,5;14/02/2024\n"


@pytest.mark.parametrize(
    ("fitted", "options", "new", "x", "day"),
    [
        (GERMAN, "", "x;day\n1.250;01/02/2024\n", 1250, "2024-02-01"),
        (GERMAN, "", "x;day\n1.5;02/13/2024\n", 1.5, "2024-02-13"),
        (GERMAN, "", "x,day\n1.250,45292\n", 1.25, "2024-01-01"),
        ("x:day\n1,125:1/2/2024\n?:1/3/2024\n", "decimal=, dates=mdy null=? delimiter=:",
         "x:day\n2,125:3/4/2024\n?:3/4/2024\n", 2.125, "2024-03-04"),
    ],
)  # fmt: skip
def test_new_rows(tmp_path, monkeypatch, capsys, fitted, options, new, x, day):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text(fitted)
    Path("new.csv").write_text(new)
    flags = [word for option in options.split() for word in ("--csv", option)]
    assert main(["fit", "t.csv", "FROM t", "-k", "2", "--out", "m", "--format", "csv", *flags]) == 0

    def predicted(path):
        capsys.readouterr()
        assert main(["predict", "m", path, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    row = predicted("new.csv")[0]
    assert (row["x"], row["day"]) == (x, day)
    assert {row["center_distance"] for row in predicted("m/centers.csv")} == {0}
