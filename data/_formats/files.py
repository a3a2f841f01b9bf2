"""Open whatever a path holds. The content decides the format, not the name."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

import pandas as pd
import pyarrow as pa

from .._cells.options import ReadOptions
from .._errors import DataError
from .sizes import MAX_ASSETS, require_file_size, require_shape, require_unpacked_size
from .table import Origin, Sheet, Table, frame_table, is_numeric, plain_column, unreadable
from .text import text_sheet
from .workbooks import workbook_sheet

Source: TypeAlias = str | PathLike[str] | pd.DataFrame | pd.Series

_SUFFIXES = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|parquet|pq|feather|arrow|xls[xmb]?|ods|zip|gz|bz2|xz))+$",
    re.IGNORECASE,
)
_NOT_DATA = re.compile(r"\.|~\$|(readme|licen[cs]e)\b", re.IGNORECASE)
_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error)
_ARROW_DAMAGE = (pa.ArrowException, OSError, ValueError, KeyError, TypeError, SyntaxError)


def source_name(source: Source) -> str:
    return "the DataFrame" if isinstance(source, pd.DataFrame | pd.Series) else str(source)


def open_source(source: Source, options: ReadOptions) -> Iterator[tuple[Sheet | Table, bool]]:
    """Each table of a file, an archive or a folder, and whether it is one among several."""
    if isinstance(source, pd.DataFrame | pd.Series):
        frame = source.to_frame(source.name or "value") if source.ndim == 1 else source
        origin = Origin(source_name(source), "asset", facts={"format": "DataFrame"})
        yield frame_table(frame, origin), False
        return
    if not isinstance(source, str | PathLike):
        raise DataError(f"data must be a path or a DataFrame, not {type(source).__name__}")
    path = Path(source).expanduser()
    try:
        is_folder = path.is_dir()
        for file in _files_in(path) if is_folder else [path]:
            if not file.is_file():
                hint = "" if file.suffix else ", which must name a file and not a column or ticker"
                raise DataError(f"there is no file {file}; check the path{hint}")
            require_file_size(str(file), file.stat().st_size)
            with file.open("rb") as stream:
                for table, several in _open(stream, str(file), file.name, options, packed=False):
                    yield table, several or is_folder
    except OSError as error:
        raise DataError(f"{error.filename or path} cannot be read: {error.strerror}") from None


def _is_table(name: str) -> bool:
    return bool(_SUFFIXES.search(name)) and not _NOT_DATA.match(name)


def _files_in(folder: Path) -> list[Path]:
    files = sorted(path for path in folder.iterdir() if _is_table(path.name) and path.is_file())
    if not files:
        raise DataError(f"the folder {folder} holds no CSV, Parquet, Feather or Excel file")
    require_shape(str(folder), 0, len(files))
    require_file_size(str(folder), sum(file.stat().st_size for file in files))
    return files


def _open(
    stream: IO[bytes], source: str, name: str, options: ReadOptions, packed: bool
) -> Iterator[tuple[Sheet | Table, bool]]:
    origin = Origin(source, _SUFFIXES.sub("", name) or name)
    magic, size = stream.read(8), stream.seek(0, io.SEEK_END)
    stream.seek(0)
    unpack = next((opener for mark, opener in _PACKERS.items() if magic.startswith(mark)), None)
    if not size:
        raise DataError(f"{source} is empty")
    if magic.startswith(b"PK\x03\x04"):
        yield from _open_zip(stream, size, origin, options, packed)
    elif unpack and not packed:
        yield from _open(_unpacked(unpack, stream, size, source), source, name, options, True)
    elif magic.startswith(b"PAR1"):
        yield _parquet_table(stream, origin), False
    elif magic.startswith(b"ARROW1"):
        yield _feather_table(stream, origin), False
    elif magic.startswith(b"\xd0\xcf\x11\xe0"):
        yield workbook_sheet(stream, origin, options.sheet), False
    else:
        yield text_sheet(stream.read(), origin, options), False


def _unpacked(
    unpack: Callable[[IO[bytes]], Any], stream: IO[bytes], size: int, source: str
) -> IO[bytes]:
    content = io.BytesIO()
    try:
        with unpack(stream) as reader:
            while block := reader.read(2**22):
                require_unpacked_size(source, content.tell() + len(block), size)
                content.write(block)
    except DataError:
        raise
    except (*_DAMAGE, lzma.LZMAError) as error:
        raise unreadable(source, "a packed file", error) from None
    content.seek(0)
    return content


def _open_zip(
    stream: IO[bytes], size: int, origin: Origin, options: ReadOptions, packed: bool
) -> Iterator[tuple[Sheet | Table, bool]]:
    source = origin.source
    try:
        archive = zipfile.ZipFile(stream)
        require_unpacked_size(source, sum(entry.file_size for entry in archive.infolist()), size)
        if _WORKBOOK_PARTS & set(archive.namelist()):
            yield workbook_sheet(stream, origin, options.sheet, archive), False
            return
        entries = [e for e in archive.infolist() if not e.is_dir()]
        if len(entries) > 1:
            entries = [e for e in entries if _is_table(PurePosixPath(e.filename).name)]
        if packed or not 0 < len(entries) <= MAX_ASSETS:
            raise DataError(f"{source} holds no table that can be read in place; unpack it")
        for entry in sorted(entries, key=lambda entry: entry.filename):
            with archive.open(entry) as member:
                content = io.BytesIO(member.read(entry.file_size))
            name = PurePosixPath(entry.filename).name
            for table, _ in _open(content, f"{source} ({name})", name, options, packed=True):
                yield table, len(entries) > 1
    except DataError:
        raise
    except (*_DAMAGE, lzma.LZMAError) as error:
        raise unreadable(source, "a zip archive", error) from None


def _parquet_table(stream: IO[bytes], origin: Origin) -> Table:
    """Columns are read when they are asked for, so the file is never in memory as a whole."""
    from pyarrow import parquet

    origin.facts["format"] = "Parquet"
    try:
        # Arrow's threads must not have to call back into a Python file.
        on_disk = isinstance(stream, io.BufferedReader)
        file = parquet.ParquetFile(pa.OSFile(origin.source) if on_disk else stream)
        schema, length = file.schema_arrow, file.metadata.num_rows
        require_shape(origin.source, length, len(schema))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        require_file_size(origin.source, sum(group.total_byte_size for group in groups))
        saved, names = schema.pandas_metadata or {}, schema.names
        types = dict(zip(names, schema.types, strict=True))
        if (
            len(saved.get("column_indexes", ())) > 1
            or len(types) < len(names)
            or b"period[" in (schema.metadata or {}).get(b"pandas", b"")
        ):
            return frame_table(file.read().to_pandas(), origin)
        index = [name for name in saved.get("index_columns", ()) if isinstance(name, str)]
        names = sorted(names, key=lambda name: name not in index)
    except DataError:
        raise
    except (*_ARROW_DAMAGE, AttributeError) as error:
        raise unreadable(origin.source, "Parquet", error) from None

    def fetch(positions: Sequence[int]) -> list[pa.ChunkedArray]:
        wanted = [names[position] for position in positions]
        try:
            block = file.read(wanted, use_threads=on_disk)
            block.validate(full=True)
            if len(block) != length:
                raise ValueError("rows are missing")
            return [plain_column(block.column(name)) for name in wanted]
        except _ARROW_DAMAGE as error:
            raise unreadable(origin.source, "Parquet", error) from None

    header = ["" if name.startswith("__index_level_") else name for name in names]
    numeric = frozenset(i for i, name in enumerate(names) if is_numeric(types[name]))
    return Table(origin, [header], width=len(names), length=length, fetch=fetch, numeric=numeric)


def _feather_table(stream: IO[bytes], origin: Origin) -> Table:
    origin.facts["format"] = "Feather"
    try:
        file, batches, size = pa.ipc.open_file(stream), [], 0
        for index in range(file.num_record_batches):
            batches.append(file.get_batch(index))
            size += batches[-1].nbytes
            require_file_size(origin.source, size)
        table = pa.Table.from_batches(batches, file.schema)
        table.validate(full=True)
        frame = table.to_pandas()
    except DataError:
        raise
    except (*_ARROW_DAMAGE, AttributeError) as error:
        raise unreadable(origin.source, "Feather", error) from None
    return frame_table(frame, origin)
