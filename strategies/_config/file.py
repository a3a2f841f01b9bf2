"""The tables of a strategy before they are checked: read from a file, and changed by key."""

import codecs
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from .._errors import ConfigError
from .._estimates.means import KIND_OF_KEY
from .._estimates.risk import ESTIMATORS, section_for
from .._estimates.signals.kinds import SIGNALS
from .._objectives import OBJECTIVES

_MAX_BYTES = 10_000_000
# Within double quotes, a backslash that begins none of TOML's escapes.
_STRAY_BACKSLASH = re.compile(
    r'"(?:[^"\\\n]|\\[btnfr"\\])*\\(?![btnfr"\\]|u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8})'
)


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
        raise ConfigError(f"{path} is not valid TOML: {error}{_hint(text)}") from None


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


def _hint(text: str) -> str:
    if _STRAY_BACKSLASH.search(text):
        return (
            ". A backslash in double quotes is an escape: "
            "write paths with forward slashes, or in single quotes"
        )
    if any(quote in text for quote in "“”‘’"):
        return '. Text needs straight quotes ("), not curly ones'
    return ""


def parse_assignments(texts: Iterable[str] | None) -> dict[str, Any]:
    return dict(map(_parse_assignment, texts or ()))


def _parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML if it parses and plain text if not."""
    key, sign, value = (part.strip() for part in text.partition("="))
    if not sign or not key:
        raise ConfigError(f"--set takes KEY=VALUE, as in window.length=126, not {text!r}")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def overridden(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = {**tables, **{key: value for key, value in changes.items() if "." not in key}}
    for name in ("estimator", "optimizer", "expected_returns"):
        if isinstance(result.get(name), str):
            result[name] = {"kind": result[name]}
        if f"{name}.kind" in changes:
            result[name] = _for_new_kind(name, result.get(name), changes[f"{name}.kind"])
    # Whole tables go first, so that none erases a key that is set within it.
    for key in sorted((key for key in changes if "." in key), key=lambda key: len(_split(key))):
        *parents, leaf = _split(key)
        table = result
        for parent in parents:
            child = table.get(parent, {})
            if not isinstance(child, Mapping):
                raise ConfigError(f"{key} cannot be set, because {parent} is not a table")
            table[parent] = dict(child)
            table = table[parent]
        if len(parents) == 2 and (parents[0], leaf) == ("signals", "kind"):
            kept = _of_kind(table, changes[key], SIGNALS)
            for name in table.keys() - kept.keys():
                if f"{key.removesuffix(leaf)}{name}" not in changes:
                    del table[name]
        if parents == ["blend"] and isinstance(table.get(leaf), Mapping):
            table[leaf] = {**table[leaf], "share": changes[key]}  # a sleeve that has been read
        else:
            table[leaf] = changes[key]
    return result


def _for_new_kind(name: str, table: Any, kind: Any) -> dict[str, Any]:
    """Drop the settings that belong to other kinds only. Misspelt keys stay, to be refused."""
    if not isinstance(table, Mapping):
        return {}
    if name == "expected_returns":
        return {key: value for key, value in table.items() if KIND_OF_KEY.get(key, kind) == kind}
    sections = OBJECTIVES if name == "optimizer" else {k: section_for(k) for k in ESTIMATORS}
    return _of_kind(table, kind, sections)


def _of_kind(table: Mapping[str, Any], kind: Any, sections: Mapping[str, Any]) -> dict[str, Any]:
    known = {key for section in sections.values() for key in section.model_fields}
    kept = sections[kind].model_fields if isinstance(kind, str) and kind in sections else known
    return {key: value for key, value in table.items() if key in kept or key not in known}


def _split(key: str) -> list[str]:
    """Dots separate names, except inside quotes, as in constraints.assets."BRK.B".max."""
    if '"' not in key and "'" not in key:
        return key.split(".", 1 if key.startswith("blend.") else -1)  # a file's name has a dot
    try:
        node: Any = tomllib.loads(f"{key} = 0")
    except tomllib.TOMLDecodeError:
        return key.split(".")
    parts = []
    while isinstance(node, dict):
        name, node = next(iter(node.items()))
        parts.append(name)
    return parts
