"""Imports run one way, and the tests mirror the packages."""

import ast
from pathlib import Path

import relclust

ROOT = Path(relclust.__file__).parent
ORDER = [
    "base",
    "options",
    "plan",
    "space",
    "sources",
    "schemas",
    "segments",
    "sql_oracles",
    "array_oracles",
    "index",
    "solvers",
    "distributed",
    "engine",
    "views",
    "auditing",
    "results",
    "api",
    "extension",
    "cli",
]
BARRED = {
    "index": {"plan", "sources", "sql_oracles"},
    "array_oracles": {"sources", "sql_oracles"},
    "solvers": {"plan", "sources", "sql_oracles", "array_oracles", "index"},
    "distributed": {"index", "solvers"},
    "views": {"sources", "sql_oracles", "index", "solvers", "distributed", "engine"},
}


def imports():
    """Each file with each package of ours that it imports, also inside a function."""
    for path in ROOT.glob("*/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            for package, *rest in (name.split(".") for name in names):
                if package == "relclust" and rest and rest[0] in ORDER:
                    yield path.relative_to(ROOT), rest[0]


def test_every_module_is_in_a_package_of_the_order():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(ORDER)
    assert {path.name for path in ROOT.glob("*.py")} == {"__init__.py", "__main__.py"}


def test_imports_run_one_way():
    wrong = [
        f"{path} imports {other}"
        for path, other in imports()
        if ORDER.index(other) > ORDER.index(path.parts[0]) or other in BARRED.get(path.parts[0], ())
    ]
    assert wrong == []


def test_tests_mirror_the_packages():
    folders = {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
    assert folders - {"released", "fuzz"} <= set(ORDER)
