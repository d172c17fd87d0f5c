"""An option that is declared once reaches Python, SQL and the command line."""

import inspect
import subprocess
import sys

import pytest

import relclust
from relclust.options.declaring import declared
from relclust.options.fit import FitOptions
from relclust.options.join import JoinOptions
from tests.released import record


def test_every_option_is_in_every_interface():
    offered = record.surface()
    for kind, function in (
        (JoinOptions, relclust.Join.__init__),
        (FitOptions, relclust.Join.cluster),
    ):
        for name, option in declared(kind).items():
            flag = f"fit -{name}" if len(name) == 1 else f"fit --{name.replace('_', '-')}"
            assert (
                name in inspect.signature(function).parameters and f"{name}: " in function.__doc__
            )
            assert (name in offered["sql"]["relclust_fit"]) == option.in_sql
            assert (flag in offered["flags"]) == (name != "client")


def test_a_misspelt_option_is_named():
    with pytest.raises(TypeError, match="featurez"):
        relclust.Join({}, "FROM t", featurez=["x"])
    with pytest.raises(relclust.RelclustError, match="'featurez'. Choose from: features"):
        relclust.cluster({}, "FROM t", 1, featurez=["x"])


def test_count_sample_and_explain_need_no_kernel():
    script = """
import sys, relclust
rows = {"id": [i % 500 for i in range(20_000)], "x": list(range(20_000))}
with relclust.Join({"t": rows}, "SELECT a.x, b.x AS y FROM t a JOIN t b USING (id)") as join:
    assert join.count() == 800_000 and len(join.sample(5)) == 5 and "800,000" in join.explain()
    assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
