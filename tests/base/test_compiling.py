"""What is compiled and when, where it is kept, and that answers do not depend on it."""

import ast
import gc
import importlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import relclust
from relclust.api.compiling_ahead import compile_ahead, load_kernels
from relclust.base import compiling, kernel_files
from relclust.index import columns
from relclust.solvers.center.certified.finding import swaps
from relclust.solvers.center.certified.finding.swaps_in_numpy import search_in_numpy
from relclust.space import distance

SMALL_FITS = """
import sys, numpy as np, relclust
from relclust.base import compiling
compiling._LOADING_SECONDS = compiling._COMPILING_SECONDS = 1e9  # however slow this machine is
rng = np.random.default_rng(0)
source = {name: {"k": rng.integers(4, size=250), "x": rng.random(250)} for name in "ab"}
with relclust.Join(source, "SELECT a.x, b.x AS y FROM a JOIN b USING (k)") as join:
    for options in (
        {"gap": 0.1}, {"method": "greedy"}, {"method": "rcro"}, {"objective": "means"},
        {"method": "rcto1", "outliers_from": "a"}, {"method": "rcto", "outliers_from": "*"},
    ):
        result = join.cluster(2, 1, **options)
        assert result.count > 10_000 and result.verify() and result.describe()
points = rng.random((40, 2))
relclust.gcso(points, [(np.zeros(2), np.ones(2) / 2), (np.zeros(2), np.ones(2))], 2, 1)
relclust.cso(points, [[i, i + 1] for i in range(0, 40, 2)], 2, 1)
assert "numba" not in sys.modules
"""
ONE_KERNEL = """
import numpy as np
from relclust.index.columns import inverse
print(inverse(np.array([1, 2, 0], np.int32)))
"""


def run(script, cache, **settings):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), **settings}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_small_joins_need_no_kernel(tmp_path):
    run(SMALL_FITS, tmp_path)
    assert not list(tmp_path.rglob("*"))


def test_a_kernel_for_any_processor_serves_this_one_from_a_folder_that_cannot_be_written(tmp_path):
    first = run(ONE_KERNEL, tmp_path, NUMBA_CPU_NAME="generic")
    locked = "from relclust.base import kernel_files\nkernel_files.writable_folder = lambda: None"
    second = run(locked + ONE_KERNEL, tmp_path)
    assert first.stdout == second.stdout == "[2 0 1]\n"
    assert "compiling" in first.stderr and not second.stderr


def test_a_damaged_kernel_is_not_read(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    kernel_files.write(columns._invert, "variant", b"code")
    assert list(kernel_files.read(columns._invert, "variant")) == [b"code"]
    (path,) = tmp_path.rglob("*.kernel")
    path.write_bytes(path.read_bytes()[:-1])
    assert list(kernel_files.read(columns._invert, "variant")) == []


@pytest.mark.parametrize("is_on", [True, False])
def test_a_first_call_leaves_the_garbage_collector_as_it_was(is_on):
    def fail():
        raise ValueError(f"collecting: {gc.isenabled()}")

    kernel = compiling.kernel(fail)
    kernel._dispatcher = fail
    gc.enable() if is_on else gc.disable()
    try:
        with pytest.raises(ValueError, match="collecting: False"):
            kernel()
        assert gc.isenabled() == is_on
    finally:
        gc.enable()


def test_compiling_ahead_needs_a_folder(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    with pytest.raises(relclust.RelclustError, match="NUMBA_CACHE_DIR"):
        compile_ahead()


def test_compiling_ahead_reaches_every_kernel(monkeypatch):
    from relclust.base.compiling import _Compiled

    root, declared, called = Path(relclust.__file__).parent, set(), set()
    for path in root.rglob("*.py"):
        module = ".".join(("relclust", *path.relative_to(root).with_suffix("").parts))
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if "kernel" in map(ast.unparse, getattr(node, "decorator_list", [])):
                declared.add(getattr(importlib.import_module(module), node.name))

    def call(self, *arguments, plainly=_Compiled.__call__):
        called.add(self)
        return plainly(self, *arguments)

    monkeypatch.setattr(_Compiled, "__call__", call)
    load_kernels()
    missed = [k for k in declared if k not in called and k.__wrapped__ not in called]
    assert len(declared) > 10 and [kernel.__name__ for kernel in missed] == []


@pytest.mark.parametrize("seed", range(40))
def test_swaps_are_the_same_with_and_without_their_kernel(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    (balls, witnesses), k, z = rng.integers(5, 70, 2), 1 + seed % 4, seed % 3
    holds = rng.random((balls, witnesses)) < 0.2
    sets = [2 * rng.integers(-1, 6, (n, 2)) + [0, 1] for n in (witnesses, balls)]
    sets = [np.maximum(keys, -1) for keys in sets]
    if seed % 5 == 0:
        sets = [np.arange(witnesses)[:, None], sets[1][:, :0]]
    start, outcomes = (np.arange(seed % (k + 1)), ()), []
    for search in (swaps._search.__wrapped__, search_in_numpy):
        monkeypatch.setattr(swaps, "_search", search)
        found = swaps.swap_search(holds, *sets, start, (k, z), 1e5, seed)
        outcomes.append([np.asarray(value).tolist() for value in vars(found).values()])
    assert outcomes[0] == outcomes[1]


def test_distances_are_the_same_with_and_without_their_kernel():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(300, 7)) * 1e3, rng.normal(size=(7, 200))
    first[0, 0], first[1, 1], first[2, 6] = 1e200, np.nan, np.nan
    given = first, second, rng.random(7), np.array([np.inf] * 6 + [0.5])
    compiled, in_numpy = np.zeros((2, 300, 200))
    distance._add_squares.__wrapped__(*given, compiled)
    distance._add_squares_in_numpy(*given, in_numpy)
    assert np.array_equal(compiled, in_numpy)
