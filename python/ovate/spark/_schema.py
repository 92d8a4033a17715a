"""Columns, between Arrow and Spark. Druid's types travel in a field's metadata."""

import inspect
import json
from typing import Any

import pyarrow as pa
from pyspark.sql.pandas.types import from_arrow_type, to_arrow_type
from pyspark.sql.types import StructField, StructType

from .._streams import Reader
from ._settings import Settings

DRUID_TYPE = "druid.type"
_AGGREGATOR = "druid.aggregator"
# The metadata that says what a column is in its datasource.
_LABELS = (DRUID_TYPE, _AGGREGATOR)
# On a column that `reader.finalize` has changed: the field as it is stored.
_STORED = "ovate.stored"


def find_schema(settings: Settings) -> StructType:
    """The columns that a read gives."""
    stored = _read_nothing(settings, {"reader.finalize": False})
    given = _read_nothing(settings, {"reader.schema": stated(stored)})
    for field, as_stored in zip(given.fields, stored.fields, strict=True):
        # A read with a stated schema opens no segment, so it knows no aggregators.
        aggregator = as_stored.metadata.get(_AGGREGATOR)
        if aggregator and field.dataType == as_stored.dataType:
            field.metadata[_AGGREGATOR] = aggregator
        if field != as_stored:
            field.metadata[_STORED] = as_stored.json()
    return given


def stated(schema: StructType) -> str:
    """As `reader.schema` takes it, so that every task gives the same columns."""
    fields = (it.metadata.get(_STORED) or it.json() for it in schema.fields)
    return json.dumps([json.loads(it) for it in fields])


def arrow_schema(schema: StructType) -> pa.Schema:
    """The types in which Spark takes rows."""
    # Spark 4.0 and 4.1 assume the zone, and later releases ask for it.
    asks = "timezone" in inspect.signature(to_arrow_type).parameters
    zone: dict[str, Any] = {"timezone": "UTC"} if asks else {}
    return pa.schema(
        pa.field(it.name, to_arrow_type(it.dataType, **zone), it.nullable)
        for it in schema.fields
    )


def labelled(rows: pa.Schema, schema: StructType) -> pa.Schema:
    """The schema of Spark's `rows`, with the labels that `schema` remembers."""
    metadata = (it.metadata for it in schema.fields)
    return pa.schema(
        field.with_metadata({key: known[key] for key in _LABELS if known.get(key)})
        for field, known in zip(rows, metadata, strict=True)
    )


def _read_nothing(settings: Settings, options: dict[str, object]) -> StructType:
    with Reader(settings.read(options=options, limit=0)) as rows:
        return StructType([_spark_field(it) for it in rows.read_all().schema])


def _spark_field(field: "pa.Field[pa.DataType]") -> StructField:
    plain = getattr(field.type, "storage_type", field.type)
    known = {key.decode(): it.decode() for key, it in (field.metadata or {}).items()}
    metadata = {key: known[key] for key in _LABELS if known.get(key)}
    return StructField(field.name, from_arrow_type(plain), True, metadata)
