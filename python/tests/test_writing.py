import os
import re
import subprocess
from datetime import datetime, timezone

import duckdb
import polars
import pyarrow as pa
import pyarrow.parquet
import pytest
from samples import CORPUS, contents, events, payloads, segment_folders, stored_ids

import ovate


def as_file(table):
    pyarrow.parquet.write_table(table, "-odd name.parquet")
    return "-odd name.parquet"


SOURCES = {
    "pyarrow": lambda table: table,
    "pandas": lambda table: table.to_pandas(),
    "polars": lambda table: polars.DataFrame(table).cast({"label": polars.Categorical}),
    "duckdb": duckdb.from_arrow,
    "a path": as_file,
    "paths": lambda table: [as_file(table)],
}


@pytest.mark.parametrize("source", SOURCES)
def test_each_kind_of_source_is_stored(source):
    rows = events(range(30))
    summary = ovate.write(SOURCES[source](rows), table="t")
    assert summary.rows == 30
    catalog = payloads("ovate-warehouse")
    assert list(summary.segments) == [it["identifier"] for it in catalog]
    stored = ovate.read(table="t").read_all().rename_columns(rows.column_names)
    assert stored.to_pylist() == rows.to_pylist()


def test_the_row_numbers_of_a_filtered_pandas_frame_are_not_stored():
    frame = events(range(9)).to_pandas()
    ovate.write(frame[frame.id.isin([0, 1, 5])], table="t")
    assert ovate.read(table="t").schema.names == ["__time", "id", "label"]


@pytest.mark.parametrize("ids", [[5, 6, 7], [5, 6, 9]])
def test_a_named_pandas_index_is_stored(ids):
    ovate.write(events(ids).to_pandas().set_index("id"), table="t")
    assert stored_ids() == ids


def test_the_modes():
    ovate.write(events([0, 24]), table="t")
    with pytest.raises(ovate.OvateError, match="`t` already exists"):
        ovate.write(events([1]), table="t")
    assert ovate.write(events([1]), table="t", mode="ignore").rows == 0
    assert ovate.write(events([1]), table="t", mode="append", dry_run=True).rows == 1
    ovate.write(events([2]), table="t", mode="append")
    assert stored_ids() == [0, 2, 24]
    with pytest.warns(ovate.OvateWarning, match="the old rows there stay"):
        ovate.write(query="SELECT * FROM t WHERE id = 2", table="t", mode="overwrite")
    assert stored_ids() == [2, 24]
    ovate.write(events([3]), table="t", mode="overwrite", interval="2024-01-01/P2D")
    assert stored_ids() == [3]


def test_options_may_be_pythons_own_values():
    options = {
        "writer.metrics": [{"type": "longSum", "name": "total", "fieldName": "id"}],
        "writer.dimensions": ["label"],
        "writer.queryGranularity": "day",
        "writer.zip": True,
        "writer.version": None,
    }
    ovate.write(events(range(5)), table="t", options=options)
    assert ovate.read(table="t").read_all()["total"].to_pylist() == [10]
    assert payloads("ovate-warehouse")[0]["loadSpec"]["path"].endswith("index.zip")


@pytest.mark.parametrize("collect", [set, lambda names: names, lambda it: it.values])
def test_options_may_be_any_collection_and_hold_times(collect):
    frame = events([7]).to_pandas()
    origin = datetime(2024, 1, 1, 6, tzinfo=timezone.utc)
    days = {"type": "period", "period": "P1D", "origin": origin}
    options = {
        "writer.dimensions": collect(frame.columns[2:]),
        "writer.segmentGranularity": days,
    }
    ovate.write(frame, table="t", options=options)
    assert ovate.read(table="t").schema.names == ["__time", "label"]
    assert payloads("ovate-warehouse")[0]["interval"].startswith("2024-01-01T06")


@pytest.mark.filterwarnings("ignore:.*has no aggregator")
@pytest.mark.parametrize("case", ["rollup-sketches", "auto-lz4"])
def test_what_was_read_is_written_back_with_its_types(case):
    segment = CORPUS / case / "index.zip"
    ovate.write(ovate.read(segment), table="t")
    assert contents(ovate.read(table="t")) == contents(ovate.read(segment))


@pytest.mark.parametrize("failure", [ValueError, BrokenPipeError, KeyboardInterrupt])
def test_a_source_that_fails_half_way_publishes_nothing(failure):
    ovate.write(events([0]), table="t")

    def batches():
        yield from events(range(5000)).to_batches(100)
        raise failure("the source broke")

    source = pa.RecordBatchReader.from_batches(events([0]).schema, batches())
    with pytest.raises(failure, match="the source broke"):
        ovate.write(source, table="t", mode="overwrite")
    assert stored_ids() == [0]
    assert len(segment_folders("ovate-warehouse")) == 1
    assert os.listdir("tmp") == []


def test_a_refusal_is_told_though_the_rows_were_not_all_taken():
    with pytest.raises(ovate.OvateError, match="unknown option `nope`"):
        ovate.write(events(range(50_000)), table="t", options={"nope": 1})
    with pytest.raises(TypeError, match="cannot write a list"):
        ovate.write([{"ts": 1}], table="t")


@pytest.mark.filterwarnings("ignore:the cluster has no executor")
def test_a_coordinator_runs_the_calls(binary):
    log = {"stderr": subprocess.PIPE, "text": True}
    listen = ["--listen=127.0.0.1:0", "--warehouse=theirs"]
    with subprocess.Popen([binary, "coordinator", *listen], **log) as coordinator:
        try:
            urls = (re.search(r"http://[\d.:]+", it) for it in coordinator.stderr)
            url = next(filter(None, urls)).group()
            executor = subprocess.Popen([binary, "executor", f"--coordinator={url}"])
            try:
                ovate.write(events(range(30)), table="t", coordinator=url)
                assert stored_ids(coordinator=url) == list(range(30))
            finally:
                executor.kill()
                executor.wait()
        finally:
            coordinator.kill()
    assert len(payloads("theirs")) == 2
