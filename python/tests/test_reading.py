import gc
import os
import pickle
import signal
import subprocess
import sys
from datetime import date
from pathlib import Path

import duckdb
import polars
import pyarrow as pa
import pytest
from samples import CORPUS, REPOSITORY, druids_rows, events, lose_day, stored_ids

import ovate

ENDLESS = "SELECT * FROM generate_series(1, 1000000000000)"


def children():
    """The process ids of this process's `ovate` children, with any that are zombies."""
    lists = Path("/proc/self/task").glob("*/children")
    ids = [int(it) for file in lists for it in file.read_text().split()]
    return [it for it in ids if "ovate" in Path(f"/proc/{it}/comm").read_text()]


def assert_nothing_is_left():
    assert children() == []
    assert os.listdir("tmp") == []


def test_a_segment_has_druids_rows():
    reader = ovate.read(CORPUS / "rollup-numeric/index.zip")
    assert isinstance(reader, pa.RecordBatchReader)
    table = reader.read_all()
    table = table.set_column(0, "__time", table["__time"].cast(pa.int64()))
    expected = pa.Table.from_pylist(druids_rows("rollup-numeric"), table.schema)
    assert table.num_rows > 0
    assert table.equals(expected)
    assert_nothing_is_left()


def test_interval_columns_where_and_limit_narrow_a_read():
    ovate.write(events(range(72)), table="t")
    rows = ovate.read(
        table="t",
        interval=(date(2024, 1, 2), "2024-01-03"),
        columns=["label", "id"],
        where="-id < -45",
    )
    assert rows.read_all().to_pydict() == {"label": ["old", "old"], "id": [46, 47]}
    assert stored_ids(limit=3) == [0, 1, 2]


def test_other_libraries_take_the_reader():
    ovate.write(events(range(10)), table="t", warehouse=Path("elsewhere"))
    query = "-- a comment\nSELECT id FROM t WHERE id >= 7"
    assert polars.DataFrame(ovate.sql(query, warehouse="elsewhere"))["id"].sum() == 24
    rows = duckdb.from_arrow(ovate.sql(query, warehouse="elsewhere"))
    assert rows.sum("id").fetchall() == [(24,)]


def test_options_win_over_the_environment_and_it_over_a_file(monkeypatch):
    ovate.write(events([0]), table="t")
    Path("c.toml").write_text('reader.timestampColumn = "file"')

    def time_column(**setup):
        return ovate.read(table="t", config="c.toml", **setup).schema.names[0]

    assert time_column() == "file"
    monkeypatch.setenv("OVATE_READER_TIMESTAMPCOLUMN", "environment")
    assert time_column() == "environment"
    assert time_column(options={"reader.timestampColumn": "given"}) == "given"


def test_a_wrong_call_raises_at_once():
    with pytest.raises(ovate.OvateError, match="mean `reader.finalize`") as raised:
        ovate.sql("SELECT 1", options={"reader.finalise": True})
    assert pickle.loads(pickle.dumps(raised.value)).kind == "usage"
    with pytest.raises(ovate.OvateError, match="invalid value '-1' for '--limit"):
        ovate.read(table="t", limit=-1)
    with pytest.raises(TypeError, match="warehous"):
        ovate.read(table="t", warehous="w")
    assert_nothing_is_left()


def test_a_failure_in_mid_stream_raises_and_never_looks_like_the_end():
    ovate.write(events(range(24 * 20)), table="t")
    lose_day("ovate-warehouse", 20)
    reader = ovate.read(table="t", threads=1)
    assert reader.read_next_batch().num_rows > 0
    for _ in range(2):
        with pytest.raises(ovate.OvateError, match="segment `t_2024-01-20"):
            reader.read_all()
    with pytest.raises(Exception, match="segment `t_2024-01-20"):
        polars.DataFrame(ovate.read(table="t", threads=1))


def test_a_killed_binary_is_a_failure():
    reader = ovate.sql(ENDLESS)
    os.kill(*children(), signal.SIGKILL)
    with pytest.raises(ovate.OvateError, match="killed by signal 9"):
        reader.read_all()


def test_a_closed_reader_leaves_nothing_and_gives_no_more():
    with ovate.sql(ENDLESS) as reader:
        reader.read_next_batch()
        assert len(children()) == 1
    assert_nothing_is_left()
    with pytest.raises(ovate.OvateError, match="stopped before its last row"):
        reader.read_all()


def test_a_dropped_reader_leaves_nothing():
    exported = pa.RecordBatchReader.from_stream(ovate.sql(ENDLESS))
    gc.collect()
    assert exported.read_next_batch().num_rows > 0
    del exported
    assert_nothing_is_left()


def test_a_program_that_ends_with_an_open_reader_leaves_nothing():
    program = (
        f"import ovate, os; reader = ovate.sql({ENDLESS!r}); "
        "print(open(f'/proc/self/task/{os.getpid()}/children').read())"
    )
    paths = {"PYTHONPATH": str(REPOSITORY / "python"), "TMPDIR": os.path.abspath("tmp")}
    child = subprocess.check_output(
        [sys.executable, "-c", program], env=os.environ | paths
    )
    assert not Path(f"/proc/{int(child)}").exists()
    assert_nothing_is_left()


def test_the_folder_of_a_killed_program_is_removed_and_a_live_ones_is_not():
    program = (
        "import os; from ovate._scratch import Scratch; "
        "(Scratch().path / 'spill').touch(); os.kill(os.getpid(), 9)"
    )
    paths = {"PYTHONPATH": str(REPOSITORY / "python"), "TMPDIR": os.path.abspath("tmp")}
    with ovate.sql(ENDLESS):
        live = os.listdir("tmp")
        subprocess.call([sys.executable, "-c", program], env=os.environ | paths)
        assert len(os.listdir("tmp")) == len(live) + 1
        ovate.sql("SELECT 1").read_all()
        assert os.listdir("tmp") == live
    assert_nothing_is_left()


def test_no_secret_is_in_the_arguments_the_environment_or_a_file():
    query = f"{ENDLESS} -- hunter2"
    with ovate.sql(query, options={"s3.accessKey": "id", "s3.secretKey": "hunter2"}):
        (child,) = children()
        files = [it for it in Path("tmp").rglob("*") if it.is_file()]
        for file in [f"/proc/{child}/cmdline", f"/proc/{child}/environ", *files]:
            assert b"hunter2" not in Path(file).read_bytes()


def test_a_warning_is_laid_at_the_callers_line():
    with pytest.warns(ovate.OvateWarning, match="`reader.vectorize` has no") as warned:
        ovate.sql("SELECT 1", options={"reader.vectorize": True}).read_all()
    assert [it.filename for it in warned] == [__file__]


def test_a_missing_binary_is_named(monkeypatch):
    monkeypatch.setenv("OVATE_BINARY", "/no/such/ovate")
    with pytest.raises(ovate.OvateError, match="/no/such/ovate.*OVATE_BINARY"):
        ovate.sql("SELECT 1")
    assert_nothing_is_left()
