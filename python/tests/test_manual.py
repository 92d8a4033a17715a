"""The pages that build on the quick start are run as they are written."""

import os
import re
import shutil
import subprocess
import textwrap
from pathlib import Path

import pyarrow.parquet
import pytest
from samples import REPOSITORY

import ovate


@pytest.fixture(autouse=True)
def quick_start(sandbox, binary, monkeypatch):
    shutil.copytree(REPOSITORY / "examples", "examples")
    Path("bin").mkdir()
    Path("bin/ovate").symlink_to(binary)
    monkeypatch.setenv("PATH", os.path.abspath("bin"), prepend=os.pathsep)
    subprocess.run(["ovate", "submit", "examples/quickstart.toml"], check=True)


def code(page, language):
    text = (REPOSITORY / "docs" / page).read_text(encoding="utf-8")
    blocks = re.findall(f"```{language}\n(.*?)```", text, flags=re.DOTALL)
    return "".join(map(textwrap.dedent, blocks))


def run(page):
    subprocess.run(["bash", "-eo", "pipefail", "-c", code(page, "sh")], check=True)


def countries(table):
    return set(ovate.read(table=table).read_all()["country"].to_pylist())


def test_exporting():
    run("exporting.md")
    assert pyarrow.parquet.read_table("export").num_rows == 24


def test_backfilling():
    shutil.rmtree("ovate-warehouse")
    run("backfilling.md")
    assert ovate.read(table="visits").read_all().num_rows == 24


def test_reindexing():
    run("reindexing.md")
    assert countries("visits") == countries("daily") == {"DE", "FR", "JP"}


def test_shape():
    run("shape.md")
    assert ovate.describe("restored") == ovate.describe("visits")
    monthly = {"writer.segmentGranularity": "month"}
    ovate.write(query="SELECT * FROM visits", table="months", options=monthly)
    ovate.write(ovate.read(table="months"), table="piped")
    assert ovate.describe("piped") == ovate.describe("months")
    first = ovate.describe("visits", interval="2024-03-01/P1D").to_pylist()[0]
    assert (first["property"], first["segments"]) == ("dimension", 1)


def test_python(capsys):
    exec(code("python.md", "python"), {})  # noqa: S102
    assert "Wrote 24 rows" in capsys.readouterr().out
