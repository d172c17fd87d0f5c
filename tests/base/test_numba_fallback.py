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
numba_cache._NEEDED_BY_HELPERS += ("numba.core.codegen:JITCodeLibrary._renamed",)
numba_cache._KNOWN_OPTIONS = "numba.core.moved:CPUTargetOptions"
"""
LOADS = "print(sum(shifted.dispatcher.stats.cache_hits.values()))"


@pytest.fixture
def output(tmp_path):
    """Runs a script beside a kernel whose helper, in another file, adds `step`."""

    def output(script, step=1):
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


def test_compiling_ahead_says_that_it_cannot(output):
    with pytest.raises(AssertionError, match="cannot compile ahead with numba"):
        output(OTHER_NUMBA + "numba_cache.be_strict()" + CALL)
