"""Where a run keeps its rows until it ends: in memory, or on disk with a checkpoint."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from .folder import replace_file
from .tables import HISTORIES, conformed


class Batches:
    def __init__(self) -> None:
        self._kept: list[dict[str, pa.Table]] = []

    def add(self, tables: dict[str, pa.Table], state: Callable[[], dict[str, Any]]) -> None:
        self._kept.append(tables)

    def read(self, name: str) -> Iterator[pa.Table]:
        return (tables[name] for tables in self._kept)


class DiskBatches(Batches):
    """A batch counts once the checkpoint that names it is in place.

    Rows that an earlier release wrote may lack columns, or whole tables, that were added since.
    """

    def __init__(self, work: Path, results: Path) -> None:
        self._work, self._results = work, results
        self._count = 0
        self._published_rows = dict.fromkeys(HISTORIES, 0)
        self._first_batch: dict[str, int] = {}  # of each table that the earliest batches lack

    def resume(self) -> dict[str, Any] | None:
        """The checkpoint of an unfinished run, else of the finished one, if there is either."""
        if (path := self._work / "checkpoint.json").exists():
            state: dict[str, Any] = json.loads(path.read_bytes())
            self._count, self._published_rows = state["batches"], state["published_rows"]
            added = dict.fromkeys(HISTORIES.keys() - state["rows"].keys(), self._count)
            self._first_batch = state.get("first_batch", {}) | added
        elif (self._results / "run.json").exists():
            state = json.loads((self._results / "checkpoint.json").read_bytes())
            self._published_rows = state["rows"]
        else:
            return None
        return state

    def add(self, tables: dict[str, pa.Table], state: Callable[[], dict[str, Any]]) -> None:
        for name, table in tables.items():
            sink = pa.BufferOutputStream()
            with pa.ipc.new_file(sink, table.schema) as writer:
                writer.write_table(table)
            replace_file(self._path(name, self._count), memoryview(sink.getvalue()))
        self._count += 1
        progress = {
            "batches": self._count,
            "published_rows": self._published_rows,
            "first_batch": self._first_batch,
        }
        replace_file(self._work / "checkpoint.json", json.dumps(state() | progress).encode())

    def read(self, name: str) -> Iterator[pa.Table]:
        return (conformed(table, HISTORIES[name]) for table in self._as_written(name))

    def _as_written(self, name: str) -> Iterator[pa.Table]:
        if wanted := self._published_rows.get(name):
            with pq.ParquetFile(self._results / f"{name}.parquet") as published:
                for group in range(published.num_row_groups):
                    table = published.read_row_group(group).slice(0, wanted)
                    wanted -= len(table)
                    yield table
            if wanted:
                raise pa.ArrowInvalid(f"{name}.parquet has lost {wanted} rows")
        for number in range(self._first_batch.get(name, 0), self._count):
            yield pa.ipc.open_file(self._path(name, number).read_bytes()).read_all()

    def _path(self, name: str, number: int) -> Path:
        return self._work / f"{name}-{number}.arrow"
