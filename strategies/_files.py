"""Strategy files as text, however an editor saved them."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from ._errors import ConfigError

_MAX_BYTES = 10_000_000


def read_tables(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"the strategy file {path} cannot be read: {error.strerror}") from None
    if len(raw) > _MAX_BYTES:
        raise ConfigError(f"{path} is over 10 MB, so it is not a strategy file")
    text = _decode(raw, path).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(f"{path} is not valid TOML: {error}{_hint(text, str(error))}") from None


def _decode(raw: bytes, path: Path) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ConfigError(
            f"{path}, line {line}: the text is neither UTF-8 nor UTF-16; save it as UTF-8"
        ) from None


def _hint(text: str, message: str) -> str:
    if "\\" in text and any(word in message for word in ("hex", "escape", "Escape")):
        return (
            ". A backslash in double quotes is an escape: "
            "write paths with forward slashes, or in single quotes"
        )
    if any(quote in text for quote in "“”‘’"):
        return '. Text needs straight quotes ("), not curly ones'
    return ""
