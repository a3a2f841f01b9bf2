"""Sizes beyond which a file is refused before memory is taken for it."""

from .._errors import DataError

MAX_BYTES = 4_000_000_000
MAX_ASSETS = 100_000
MAX_CELLS = 500_000_000
MAX_SHEET_CELLS = 50_000_000
MAX_LINE_BYTES = 16_000_000

# Real tables pack 3 to 30 times.
_MAX_PACKING = 200
_ALWAYS_UNPACKED = 64_000_000


def require_file_size(source: str, size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{source} holds {size / 1e9:,.1f} GB, and the limit is {MAX_BYTES / 1e9:g} GB; "
            "keep only the dates and assets that you need"
        )


def require_unpacked_size(source: str, unpacked: int, packed: int) -> None:
    limit = min(MAX_BYTES, max(_ALWAYS_UNPACKED, _MAX_PACKING * packed))
    if unpacked > limit:
        raise DataError(
            f"{source} unpacks to more than {limit / 1e6:,.0f} MB, the limit for a file of its "
            "size; if it is a real table, unpack it yourself"
        )


def require_shape(source: str, rows: int, columns: int) -> None:
    if columns > MAX_ASSETS or rows * columns > MAX_CELLS:
        raise DataError(
            f"{source} makes a table of {rows:,} rows by {columns:,} columns, and the limits are "
            f"{MAX_ASSETS:,} columns and {MAX_CELLS:,} cells; keep only what you need"
        )
