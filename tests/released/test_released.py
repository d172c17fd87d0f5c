"""Programs written for a release keep working, and the files that it saved still open."""

import json
import lzma
from pathlib import Path

import pytest

import relclust
from tests.released import record

FILES = Path(__file__).parent / "files"
RELEASED = json.loads((FILES / "surface.json").read_text())
ANSWERS = json.loads((FILES / "answers.json").read_text())


@pytest.fixture(scope="module")
def today():
    return record.surface()


def test_python_names_and_signatures(today):
    for name, parameters in RELEASED["python"].items():
        now = today["python"][name]
        if parameters is not None:
            ordered = [p for p in parameters if p[1] == "POSITIONAL_OR_KEYWORD"]
            assert now[: len(ordered)] == ordered, name
            assert [p for p in parameters if p not in now] == [], name
            assert [p for p in now if p not in parameters and p[2] is None] == [], name


def test_commands_and_flags(today):
    commands = {name.split()[0] for name in RELEASED["flags"]}
    for name, (count, is_required, choices) in RELEASED["flags"].items():
        now = today["flags"][name]
        assert now[0] == count and now[1] <= is_required and set(choices) <= set(now[2]), name
    for name in today["flags"].keys() - RELEASED["flags"].keys():
        assert name.split()[0] not in commands or not today["flags"][name][1], name


def test_sql_functions_and_their_tables(today):
    """Arguments and columns can be taken by position, so new ones come last."""
    for name, parts in RELEASED["sql"].items():
        for before, now in zip(parts, today["sql"][name][: len(parts)], strict=True):
            assert now == before or str(before).startswith("_"), name  # those go by position


@pytest.mark.parametrize("name", record.FITS)
def test_model_files_of_format_1(con, tmp_path, name):
    con.execute(record.TABLES)
    (path,), unpacked = FILES.glob(f"{name}.json*"), tmp_path / "model.json"
    unpacked.write_bytes((lzma.decompress if path.suffix == ".xz" else bytes)(path.read_bytes()))
    model, saved = relclust.load(unpacked), json.loads(unpacked.read_text())
    assert (model.radius, model.lower_bound) == (saved["radius"], saved["lower_bound"])
    shown = str(model).split()
    assert [word for word in ANSWERS[name]["printed"].split() if word not in shown] == []
    assert record.labels(con, model) == ANSWERS[name]["labels"]
    assert model.predict(model.centers.drop_columns("cluster_id"))["cluster_id"].to_pylist() == [
        0,
        1,
    ]
    assert model.verify(con)
    if record.FITS[name][0] != record.WIDE:
        sizes = model.describe(con).clusters["size"].to_pylist()
        assert sizes == [kept for _, kept, _ in ANSWERS[name]["labels"]]
    model.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert again["version"] == 1 and again["model"] == saved["model"]
    assert str(relclust.load(tmp_path / "again.json")) == str(model)
