"""Reads and writes Apache Druid segments straight in deep storage.

Each call runs the `ovate` binary, and exchanges Arrow streams with it. The data
sources for PySpark are in `ovate.spark`.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from ._api import ArrowStream, Mode, describe, read, sql, write
from ._arguments import Setup
from ._messages import OvateError, OvateWarning, Summary

__all__ = [
    "ArrowStream",
    "Mode",
    "OvateError",
    "OvateWarning",
    "Setup",
    "Summary",
    "describe",
    "read",
    "sql",
    "write",
]

if TYPE_CHECKING:
    from . import spark as spark
else:

    def __getattr__(name: str) -> ModuleType:
        # Only those who use it need PySpark.
        if name == "spark":
            return import_module(".spark", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
