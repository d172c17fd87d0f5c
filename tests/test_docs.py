"""The examples in the README and the docs run, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

import relclust
from relclust.cli.demo import QUERY
from relclust.cli.main import main
from relclust.solvers.center.certified import search

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    """Those that need a running Dask cluster are left to test_distributed.py."""
    blocks = re.findall(r"(?ms)^```(python|sql|sh)\n(.*?)^```", page.read_text(encoding="utf-8"))
    commands = [
        (kind, code) for kind, code in blocks if kind != "sh" or code.startswith("relclust")
    ]
    return [(kind, code) for kind, code in commands if "tcp://" not in code]


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_examples_run(page, flights, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(search, "DEFAULT_WORK", 1e8)
    if "demo --save nyc.duckdb" not in str(examples(page)):
        Path("nyc.duckdb").symlink_to(flights)
    Path("weather.sql").write_text(QUERY)
    names, con = {}, relclust.connect(flights)
    relclust.register(con)
    for kind, code in examples(page):
        if kind == "python":
            exec(code, names)
        elif kind == "sql":
            for statement in con.extract_statements(code):
                con.execute(statement.query).fetchall()
        else:
            for line in code.splitlines():
                assert main(shlex.split(line, comments=True)[1:]) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
