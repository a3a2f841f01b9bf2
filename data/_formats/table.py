"""A table whose header is known and whose cells have not been interpreted yet."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from .._cells.dates import cell_text, cell_texts
from .._errors import DataError
from .sizes import require_shape

Row: TypeAlias = list[str]

_BLOCK_CELLS = 500_000
_SAMPLE_ROWS = 40


@dataclass
class Origin:
    """Where a table comes from, how it was read, and what the user should hear of.

    `source` names it in messages, and `stem` names its asset if it holds only one. `facts` and
    `notes` are words for the user. What the code needs to know has a field of its own.
    """

    source: str
    stem: str
    separator: str | None = None
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    from_french: bool = False  # from Ken French's data library
    from_1904: bool = False  # a workbook whose serial dates count from 1904, not 1900
    in_percent: bool = False  # its numbers were divided by 100
    # The day of each asset's delisting return, where the table's returns include one.
    delistings: dict[str, np.datetime64] = field(default_factory=dict)


@dataclass
class Table:
    """Columns of cells, fetched by position when they are needed.

    `above` holds the titles and then the header, and `numeric` the columns that are numbers
    already. A table that was text has its `first_rows` and, if they differ, its `row_sizes`.
    `floats` gives several columns as one array, with no copy, or None if it cannot.
    """

    origin: Origin
    above: list[Row]
    width: int
    length: int
    fetch: Callable[[Sequence[int]], list[pa.ChunkedArray]]
    numeric: frozenset[int] = frozenset()
    first_rows: list[Row] | None = None
    row_sizes: NDArray[np.int64] | None = None
    floats: Callable[[Sequence[int]], NDArray[np.float64] | None] = lambda positions: None

    def column(self, position: int) -> pa.ChunkedArray:
        return self.fetch([position])[0]

    def columns(self, positions: Sequence[int]) -> Iterator[pa.ChunkedArray]:
        for block in self.blocks(positions):
            yield from self.fetch(block)

    def blocks(self, positions: Sequence[int]) -> Iterator[Sequence[int]]:
        size = max(16, _BLOCK_CELLS // max(self.length, 1))
        return (positions[start : start + size] for start in range(0, len(positions), size))

    def sample(self, position: int) -> Row:
        """The first few filled cells of a column."""
        if self.first_rows is None:
            cells = cell_texts(self.column(position).drop_null()[:_SAMPLE_ROWS])
            return [cell for cell in cells if cell]
        rows = self.first_rows[:_SAMPLE_ROWS]
        return [row[position] for row in rows if position < len(row) and row[position].strip()]

    def part(self, start: int, stop: int) -> "Table":
        """Some columns of a table of text, as a table of their own."""
        return Table(
            origin=replace(self.origin, notes=[]) if start else replace(self.origin),
            above=[row[start:stop] for row in self.above],
            width=stop - start,
            length=self.length,
            fetch=lambda positions: self.fetch([start + position for position in positions]),
            numeric=frozenset(
                position - start for position in self.numeric if start <= position < stop
            ),
            first_rows=[row[start:stop] for row in self.first_rows or ()],
        )

    def text_rows(self, rows: Sequence[int]) -> list[Row]:
        taken = pa.array(rows, pa.int64())
        cells = (cell_texts(column.take(taken)) for column in self.columns(range(self.width)))
        return [list(row) for row in zip(*cells, strict=True)]

    def rows(self) -> Iterator[Row]:
        return itertools.chain(self.above, self.text_rows(range(self.length)))


@dataclass
class Sheet:
    """Rows of text, among which the header has yet to be found.

    `quick_columns(head, skip)` gives the columns below `skip` rows, if they are regular.
    """

    origin: Origin
    rows: Callable[[], Iterator[Row]]
    quick_columns: Callable[[list[Row], int], list[pa.ChunkedArray] | None] = lambda head, skip: (
        None
    )

    def split(self, head: list[Row], start: int) -> Table:
        """The table whose cells begin in row `start`, given the first rows."""
        source = self.origin.source
        require_shape(source, 0, max(map(len, head)))
        columns, sizes = self.quick_columns(head, start), None
        if columns is None:
            columns, sizes = _padded_columns(itertools.islice(self.rows(), start, None), source)
        above = [row for row in head[:start] if any(cell.strip() for cell in row)]
        return Table(
            origin=self.origin,
            above=above,
            width=len(columns),
            length=len(columns[0]),
            fetch=lambda positions: [columns[position] for position in positions],
            numeric=frozenset(i for i, column in enumerate(columns) if is_numeric(column.type)),
            first_rows=head[start:],
            row_sizes=sizes,
        )


def _padded_columns(
    rows: Iterator[Row], source: str
) -> tuple[list[pa.ChunkedArray], NDArray[np.int64]]:
    """The columns, and the number of cells in each row."""
    chunks: list[list[pa.Array]] = []
    sizes: list[int] = []
    while block := _take(rows, _BLOCK_CELLS):
        width = max(len(chunks), *map(len, block))
        require_shape(source, len(sizes) + len(block), width)
        chunks += [[pa.nulls(len(sizes), pa.string())] for _ in range(width - len(chunks))]
        sizes += map(len, block)
        cells = itertools.chain(itertools.zip_longest(*block), itertools.repeat([""] * len(block)))
        for chunk, column in zip(chunks, cells, strict=False):
            chunk.append(pa.array([cell or None for cell in column], pa.string()))
    return [pa.chunked_array(chunk) for chunk in chunks], np.array(sizes)


def _take(rows: Iterable[Row], cells: int) -> list[Row]:
    block, width = [], 1
    for row in rows:
        block.append(row)
        width = max(width, len(row))
        if width * len(block) >= cells:
            break
    return block


def frame_table(frame: pd.DataFrame, origin: Origin) -> Table:
    """The levels of the index become the first columns."""
    require_shape(origin.source, *frame.shape)
    index = frame.index
    counts_rows = isinstance(index, pd.RangeIndex) and index.name is None
    levels = [] if counts_rows else [index.get_level_values(i) for i in range(index.nlevels)]
    if frame.shape[1] == 0:
        raise DataError(f"{origin.source} has no columns")
    above = [
        [cell_text(level.name) for level in levels]
        + [cell_text(name) for name in frame.columns.get_level_values(i).tolist()]
        for i in range(frame.columns.nlevels)
    ]
    kinds = [level.dtype.kind for level in levels] + [dtype.kind for dtype in frame.dtypes.tolist()]
    numeric = frozenset(position for position, kind in enumerate(kinds) if kind in "fiu")

    def floats(positions: Sequence[int]) -> NDArray[np.float64] | None:
        inner = [position - len(levels) for position in positions]
        if min(inner) < 0 or any(kinds[position] != "f" for position in positions):
            return None
        run = slice(inner[0], inner[-1] + 1)
        block = frame.iloc[:, run if inner == list(range(run.start, run.stop)) else inner]
        return np.asarray(block.to_numpy(np.float64))

    def fetch(positions: Sequence[int]) -> list[pa.ChunkedArray]:
        if (block := floats(positions)) is not None:
            return [pa.chunked_array([column]) for column in np.ascontiguousarray(block.T)]
        inner = [position - len(levels) for position in positions]
        return [_from_pandas(levels[i] if i < 0 else frame.iloc[:, i]) for i in inner]

    return Table(origin, above, len(kinds), len(frame), fetch, numeric, floats=floats)


def _from_pandas(column: pd.Series | pd.Index) -> pa.ChunkedArray:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = pd.PeriodIndex(column).to_timestamp(how="end")
    try:
        # Objects go as text: their types and time zones may differ from cell to cell.
        if column.dtype != object:
            return plain_column(pa.chunked_array(pa.table({"cells": column.array})[0]))
    except pa.ArrowException:
        pass
    return pa.chunked_array([[cell_text(cell) or None for cell in column.tolist()]], pa.string())


def plain_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Numbers and dates as they are, and all else as text."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return plain_column(column.cast(kind.value_type))
    if is_numeric(kind) or pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return column
    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        return pa.chunked_array([[cell or None for cell in cell_texts(column)]], pa.string())


def is_numeric(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind)
    )


def unreadable(source: str, what: str, error: BaseException) -> DataError:
    reason = str(error).partition("\n")[0][:200]
    return DataError(f"{source} cannot be read as {what} ({reason}); save or download it again")
