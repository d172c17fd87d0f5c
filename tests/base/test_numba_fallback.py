"""Kernels still run, and are still kept, on a numba that lacks the private names that we use."""

import pytest

from tests.base.test_compiling import run

KERNEL = """
from relclust.base.compiling import kernel
from shifted_helper import shift

@kernel
def shifted(x):
    return shift(x)
"""
HELPER = """
from relclust.base.compiling import helper

@helper
def shift(x):
    return x + {}
"""
CALL = """
from shifted import shifted
print(shifted(1))
"""
OTHER_NUMBA = """
from relclust.base import numba_cache
numba_cache._NEEDED_BY_CACHE += ("numba.core.compiler:CompileResult._renamed",)
numba_cache._NEEDED_BY_COMPILER += ("numba.core.codegen:JITCodeLibrary._renamed",)
numba_cache._KNOWN_OPTIONS = "numba.core.moved:CPUTargetOptions"
"""
CELLS = """
import copy, numpy as np
from cells import Grids, mix

rng = np.random.default_rng(0)
cube, flags = rng.random((3, 4, 5)), rng.random(5) < 0.5
ours = Grids(cube, np.zeros((4, 5), np.int32), flags, cube[0].T, 7)
plain = copy.deepcopy(ours)
mix(ours), mix.__wrapped__(plain)
print("same" if ours.sums.any() and all(map(np.array_equal, ours, plain)) else "different")
"""
MIX = """
from typing import NamedTuple
import numpy as np
from relclust.base.compiling import helper, kernel

class Grids(NamedTuple):
    cube: np.ndarray
    sums: np.ndarray
    flags: np.ndarray
    transposed: np.ndarray
    factor: int

@helper
def add(grids, i, j, k):
    grids.sums[j, k] += grids.factor * grids.cube[i, j, k] + grids.flags[np.uint8(k)]
    grids.flags[k] = grids.transposed[k, j] > grids.cube[i][j, k]

@kernel
def mix(grids: Grids):
    for i in range(len(grids.cube)):
        for j in range(4):
            for k in range(5):
                add(grids, i, j, k)
    grids.sums[0][:] = 2
"""
THEIRS = """
import collections, numba
print(numba.njit(lambda xs, i: xs[i])(np.arange(4), -1))
print(numba.njit(lambda pair: pair[1])(collections.namedtuple("Pair", "a b")(1, 2)))
"""
LOADS = "print(sum(shifted.dispatcher.stats.cache_hits.values()))"


@pytest.fixture
def output(tmp_path):
    """Runs a script beside a kernel whose helper, in another file, adds `step`."""

    def output(script, step=1):
        (tmp_path / "cells.py").write_text(MIX)
        (tmp_path / "shifted.py").write_text(KERNEL)
        (tmp_path / "shifted_helper.py").write_text(HELPER.format(step))
        script = f"import sys; sys.path.append({str(tmp_path)!r})\n{script}"
        return run(script, tmp_path / "cache").stdout.split()

    return output


def test_numbas_own_cache_takes_over_and_notices_a_changed_helper(output):
    script = OTHER_NUMBA + CALL + LOADS
    assert output(script) == ["2", "0"]
    assert output(script) == ["2", "1"]
    assert output(script, step=10) == ["11", "0"]


def test_a_kernel_runs_where_numbas_own_cache_has_no_folder(output):
    no_folder = "from numba.core.caching import CacheImpl\nCacheImpl._locator_classes = []"
    assert output(OTHER_NUMBA + no_folder + CALL) == ["2"]


def test_a_kernel_is_compiled_again_if_a_private_name_behaves_otherwise(output):
    assert output(CALL) == ["2"]
    changed = """
from numba.core.compiler import CompileResult
def refuse(*arguments):
    print("refused")
    raise TypeError
CompileResult._rebuild = CompileResult._reduce = refuse
"""
    assert output(changed + CALL) == ["refused", "refused", "2"]


def test_our_compiler_reads_and_writes_the_cells_that_python_does(output):
    assert output(CELLS) == output(OTHER_NUMBA + CELLS) == ["same"]


def test_other_users_of_numba_keep_their_negative_indexes_and_their_tuples(output):
    assert output(CELLS + THEIRS) == ["same", "3", "2"]


def test_compiling_ahead_says_that_it_cannot(output):
    with pytest.raises(AssertionError, match="cannot compile ahead with numba"):
        output(OTHER_NUMBA + "numba_cache.be_strict()" + CALL)
