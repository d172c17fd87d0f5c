"""An option that is declared once reaches Python, SQL and the command line."""

import inspect
import pydoc
import subprocess
import sys
from dataclasses import dataclass

import pytest

import relclust
from relclust.options.declaring import declared, option, to_save
from relclust.options.fit import FitOptions
from relclust.options.join import JoinOptions
from tests.released import record


def test_every_option_is_in_every_interface():
    offered = record.surface()
    for kind, function in (
        (JoinOptions, relclust.Join.__init__),
        (FitOptions, relclust.Join.cluster),
    ):
        for name, found in declared(kind).items():
            flag = f"fit -{name}" if len(name) == 1 else f"fit --{name.replace('_', '-')}"
            assert (
                name in inspect.signature(function).parameters and f"{name}: " in function.__doc__
            )
            assert (name in offered["sql"]["relclust_fit"]) == found.in_sql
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


def test_a_model_keeps_a_new_option_without_being_told():
    @dataclass(frozen=True)
    class More(JoinOptions):
        is_careful: bool = option(True, "a new option")

    options = More({}, "FROM t", is_careful=False, max_bag_rows=7, client=object(), nulls="mean")
    assert to_save(options) == {"is_careful": False, "max_bag_rows": 7}


def test_help_lists_the_options_under_a_plain_heading():
    page = pydoc.render_doc(relclust.Join)
    assert "Options:" in page and "FitOptions" not in page
