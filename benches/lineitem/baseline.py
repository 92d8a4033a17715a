"""Times pyarrow on one file, on one thread, and prints the best times as JSON."""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.json
import pyarrow.parquet as pq


def best(work: Callable[[], object], runs: int) -> dict[str, float]:
    """Return the least wall-clock and processor seconds of several runs."""
    walls, cpus = [], []
    for _ in range(runs):
        wall, cpu = time.perf_counter(), time.process_time()
        result = work()
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
        del result
    return {"wall": min(walls), "cpu": min(cpus)}


def reader(path: Path) -> Callable[[], pa.Table]:
    """Return the call that reads the whole file."""
    if path.suffix == ".csv":
        options = pyarrow.csv.ReadOptions(use_threads=False)
        return partial(pyarrow.csv.read_csv, path, options)
    if path.suffix == ".jsonl":
        json_options = pyarrow.json.ReadOptions(use_threads=False)
        return partial(pyarrow.json.read_json, path, json_options)
    return partial(pq.read_table, path, use_threads=False)


def main() -> None:
    """Time the file named by the first argument, as often as the second says."""
    path, runs = Path(sys.argv[1]), int(sys.argv[2])
    pa.set_cpu_count(1)
    pa.set_io_thread_count(1)
    read = reader(path)
    times = {"read": best(read, runs)}
    if path.suffix == ".parquet":
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            copy = Path(folder) / path.name
            write = partial(pq.write_table, read(), copy, compression="lz4")
            times["write"] = best(write, runs)
    json.dump(times, sys.stdout)


if __name__ == "__main__":
    main()
