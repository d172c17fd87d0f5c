"""What a printed fit says, and that it fits a terminal."""

import unicodedata
from dataclasses import replace

import pytest

import relclust

pytestmark = pytest.mark.filterwarnings("ignore::relclust.RelclustWarning")


def cells(line):
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in line)


@pytest.mark.parametrize("columns", [60, 80, 130])
@pytest.mark.parametrize("options", [{"z": 2, "outliers_from": "t"}, {"z": 2}, {"z": "auto"}])
def test_a_fit_of_wide_tables_fits_the_terminal(con, monkeypatch, columns, options):
    notes = ", ".join(f"repeat('長い', 40) AS note_{n}" for n in range(20))
    numbers = ", ".join(f"sin(i * {n}) AS measurement_{n}" for n in range(1, 13))
    con.execute(f"""CREATE TABLE t AS SELECT 'row ' || i AS name, {notes},
        if(i = 3, 7777, cos(i)) AS x, {numbers} FROM range(150) r(i)""")
    monkeypatch.setenv("COLUMNS", str(columns))
    query = "SELECT COLUMNS('^x|measurement|note_3') FROM t"
    fit = relclust.cluster(con, query, 2, objective="means", **options)
    assert max(map(cells, f"{fit}\n{fit.describe()}".splitlines())) <= columns
    assert "7777" in str(fit) and "more columns" in str(fit) and fit.traits[0][:20] in str(fit)
    if fit.removed:
        removed = str(fit).partition("Rows removed from t")[2]
        assert all(word in removed for word in ("row 3", "7777", "results_removed"))


@pytest.mark.parametrize(
    "bound, verdict",
    [
        (0.5, "at most 2.0 times"),
        (0.5 * (1 - 4e-9), "at most 2.0 times"),
        (0.499, "at most 2.1 times"),
        (1 / 3, "at most 3.0 times"),
        (1 / 1.1, "within 10.0%"),
        (1 / 1.02 * (1 - 4e-9), "within 2.0%"),
        (0.9999, "within 0.1%"),
    ],
)
def test_the_gap_is_rounded_up_but_not_for_noise(bound, verdict):
    fit = relclust.cluster({"t": {"x": [0, 1, 5]}}, "FROM t", 2, method="greedy")
    assert verdict in " ".join(str(replace(fit, radius=1.0, lower_bound=bound)).split())


@pytest.mark.parametrize("mark", ["\u202e", "\u2066", "\u200f", "\u2028", "\x9b"])
def test_no_text_can_reorder_the_terminal(mark):
    rows = {f"x{mark}": [1e6, *range(99)], f"kind{mark}": [f"a{mark}b", "c"] * 50}
    query = f'FROM t AS "t{mark}"'
    with relclust.Join({"t": rows}, query, categories=[f"kind{mark}"]) as join:
        fit = join.cluster(2, z="auto", objective="means")
        texts = [fit, fit._repr_html_(), fit.describe(), join.explain(), join, join.suspects()]
    assert [text for text in map(str, texts) if mark in text] == []
    assert ascii(mark)[1:-1] in str(fit)
