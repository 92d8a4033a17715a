"""`read`, `sql`, `write` and `describe`."""

import os
import re
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, runtime_checkable

import pyarrow as pa

from ._arguments import Interval, PathLike, Setup, arguments, interval_text
from ._messages import OvateError, Summary
from ._streams import Reader, run

if TYPE_CHECKING:
    from typing_extensions import Unpack

Mode = Literal["error-if-exists", "ignore", "overwrite", "append"]


@runtime_checkable
class ArrowStream(Protocol):
    """Anything that exports Arrow batches, as pandas, Polars and DuckDB do."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


def read(
    source: PathLike | None = None,
    *,
    table: str | None = None,
    interval: Interval | None = None,
    columns: Sequence[str] | None = None,
    where: str | None = None,
    limit: int | None = None,
    **setup: "Unpack[Setup]",
) -> pa.RecordBatchReader:
    """Streams the rows of the datasource `table`, or of the segments at `source`.

    `interval` is ISO 8601, or a start and an end; `where` is a SQL condition.
    A failure raises `OvateError`, here or from the reader.
    """
    if isinstance(columns, str):
        columns = [columns]
    if columns is not None and len(columns) == 0:
        raise OvateError("`columns` is empty; leave it out to read all", "usage")
    command = arguments(
        "read",
        setup,
        *([] if source is None else [source]),
        table=table,
        interval=interval_text(interval),
        columns=None if columns is None else list(columns),
        where=where,
        limit=limit,
        format="arrow",
    )
    return Reader(command)


def sql(
    query: str, *, interval: Interval | None = None, **setup: "Unpack[Setup]"
) -> pa.RecordBatchReader:
    """Streams the result of a query over datasources, segments and files.

    `interval` limits every datasource of the query.
    A failure raises `OvateError`, here or from the reader.
    """
    limits = interval_text(interval)
    return Reader(arguments("sql", setup, query, interval=limits, format="arrow"))


def write(
    data: ArrowStream | PathLike | Sequence[PathLike] | None = None,
    *,
    table: str | None = None,
    mode: Mode = "error-if-exists",
    interval: Interval | None = None,
    query: str | None = None,
    spec: PathLike | None = None,
    dry_run: bool = False,
    **setup: "Unpack[Setup]",
) -> Summary:
    """Builds segments, and publishes them all to the datasource `table`, or none.

    `data` is a data frame or another Arrow stream, or files, folders, globs and
    URLs. In its place, a `query` or a Druid `spec` may give the rows.
    """
    rows: pa.RecordBatchReader | bytes = b""
    inputs: Sequence[PathLike]
    if isinstance(data, str | os.PathLike):
        inputs = [data]
    elif isinstance(data, ArrowStream):
        inputs, rows = ["-"], _batches(data)
    elif data is None or _are_paths(data):
        inputs = data or []
    else:
        raise TypeError(
            f"cannot write a {type(data).__name__}; give paths, or an object with "
            "`__arrow_c_stream__`, such as a data frame"
        )
    command = arguments(
        "write",
        setup,
        *inputs,
        table=table,
        mode=mode,
        interval=interval_text(interval),
        query=query,
        spec=spec,
        dry_run=dry_run,
    )
    summary, _ = run(command, rows)
    return summary


def describe(
    table: str, *, interval: Interval | None = None, **setup: "Unpack[Setup]"
) -> pa.Table:
    """Returns the shape of the datasource `table`, as `ovate describe` lists it.

    There is a row for each column and setting. `only_in` says where one holds, if
    the segments differ. A failure raises `OvateError`.
    """
    limits = interval_text(interval)
    command = arguments("describe", setup, table=table, interval=limits, format="arrow")
    return Reader(command).read_all()


def _are_paths(data: object) -> bool:
    if not isinstance(data, list | tuple):
        return False
    return all(isinstance(it, str | os.PathLike) for it in data)


def _batches(data: ArrowStream) -> pa.RecordBatchReader:
    pandas = sys.modules.get("pandas")
    # Arrow's C interface would keep only the text of a Python source's exception.
    if isinstance(data, pa.RecordBatchReader):
        reader = data
    elif pandas and isinstance(data, pandas.DataFrame):
        # Its own stream leaves out an index of evenly spaced integers, even a named one.
        reader = pa.Table.from_pandas(data, preserve_index=True).to_reader()
    else:
        reader = pa.RecordBatchReader.from_stream(data)
    # A pandas index without a name is not data.
    names = enumerate(reader.schema.names)
    kept = [n for n, name in names if not re.fullmatch(r"__index_level_\d+__", name)]
    fields = [reader.schema.field(n) for n in kept]
    # An export says here which shape its datasource has.
    metadata: dict[bytes | str, bytes | str] = {}
    metadata.update((reader.schema.metadata or {}).items())
    schema = pa.schema(fields, metadata=metadata or None)
    return pa.RecordBatchReader.from_batches(schema, (it.select(kept) for it in reader))
