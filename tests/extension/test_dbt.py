"""The project in sql/dbt, under dbt-duckdb itself. RELCLUST_DBT names that program."""

import os
import shutil
import subprocess
from pathlib import Path

import duckdb
import pytest

import relclust

ROOT = Path(__file__).parents[2]
DBT = os.environ.get("RELCLUST_DBT") or shutil.which("dbt")


@pytest.mark.skipif(not DBT, reason="dbt-duckdb is not installed")
def test_the_generic_test_stores_failures_and_takes_accepted_ones(flights, tmp_path):
    project = Path(shutil.copytree(ROOT / "sql" / "dbt", tmp_path / "dbt"))
    shutil.copy(flights, project / "nyc.duckdb")
    history = "SELECT temp, dewp, humid, wind_speed FROM weather WHERE month <> 2"
    relclust.suspects(flights, history).save(project / "weather.json")

    def build(variables):
        command = [DBT, "build", "--select", "+tonights_weather", "--vars", variables]
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        return subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True)

    run = build("month: 2")
    assert run.returncode == 1 and "FAIL" in run.stdout, run.stdout
    with duckdb.connect(project / "nyc.duckdb") as con:
        failures = con.sql("SELECT id, value FROM main_dbt_test__audit.tonights_weather").fetchall()
    assert failures[0][1].startswith("1048.36")
    (project / "seeds" / "reviewed.csv").write_text(
        "id,note\n" + "".join(f"{i},fine\n" for i, _ in failures)
    )
    assert (run := build("month: 2")).returncode == 0, run.stdout
    assert "Give that model materialized='view'" in build("kind: ephemeral").stdout
