"""Errors and warnings speak the user's names, and their data cannot act on a terminal."""

import pickle
import traceback

import pytest

import relclust
from relclust.base.errors import warn
from relclust.cli.main import main

HOSTILE = "a\x1b[2J\r\x9b\u202e\u2028\nrelclust: done"


def message(work):
    with pytest.raises(relclust.RelclustError) as caught:
        work()
    error = caught.value
    while error is not None:  # all that a traceback prints
        text = "".join(traceback.format_exception_only(error))[:-1]
        assert text.isprintable() and "_rc_" not in text
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("SELECT word::INT FROM w", r"a\x1b[2J\r\x9b\u202e\u2028\nrelclust"),
        ("SELECT error(word)::INT FROM w", r"\x1b"),
        ("SELECT area FROM stores s JOIN w ON s.store = w.word", "w.word"),
        ("SELECT area FROM stores s JOIN w ON s.store = lower(w.word)", "lower(w.word)"),
        ("SELECT area FROM stores s JOIN w ON s.store = w.word WHERE area > 0", "word"),
        ("SELECT area FROM stores s JOIN w ON s.store = w.word WHERE n > 0", "word"),
        ("SELECT area + word::INT FROM stores, w", "word"),
        ("SELECT rowid, n FROM w", "rowid"),
        (f'SELECT "{HOSTILE}" FROM w', r"\x1b"),
        (f'FROM "{HOSTILE}"', r"\x1b"),
        (f'FROM w "{HOSTILE}", w "{HOSTILE}"', r"\x1b"),
        (f"FROM w WHERE 1 '{HOSTILE}' 1", "syntax error"),
    ],
)
def test_errors_of_a_query(shop, query, words):
    shop.execute("CREATE TABLE w AS SELECT 1 AS n, ? AS word", [HOSTILE])
    assert words in message(lambda: relclust.cluster(shop, query, 1))


def test_the_users_own_text_is_kept(con):
    with pytest.raises(relclust.RelclustError, match="'_rc_mine'"):
        con.execute("CREATE TABLE t AS SELECT '_rc_mine' AS word")
        relclust.Join(con, "SELECT word::INT FROM t")


def test_a_path_and_a_warning(tmp_path, capsys):
    message(lambda: relclust.Join({"t": tmp_path / HOSTILE}, "FROM t"))
    with pytest.warns(relclust.RelclustWarning) as caught:
        warn(HOSTILE)
    assert str(caught[0].message).isprintable()
    (tmp_path / "t.csv").write_text("x\n1\n")
    assert main(["sql", str(tmp_path), f"SELECT relclust_count('FROM t'{', 1' * 30})"]) == 1
    printed = capsys.readouterr().err[:-1]
    assert printed.isprintable() and "relclust_count" in printed and "_rc_" not in printed
