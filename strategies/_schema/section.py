"""What every table of a strategy file shares: strict keys, relative paths, readable errors."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)


def _resolve(path: Path, info: ValidationInfo) -> Path:
    if any(character in str(path) for character in "\0\b\t\n\f\r"):
        raise ValueError(
            f"{str(path)!r} holds a control character, as a backslash in double quotes is an "
            "escape. Write the path with forward slashes, or in single quotes"
        )
    folder = (info.context or {}).get("folder", Path.cwd())
    if not folder.is_absolute():
        # A worker was sent this by another kind of system. It only names the file, in run.json.
        return Path(PureWindowsPath(str(folder), str(path)).as_posix())
    return Path(folder, path.expanduser()).resolve()


def refuse_percent(value: float, largest: float = 4, unit: str = "") -> float:
    if abs(value) > largest:
        raise ValueError(f"is a decimal{unit}, so write {value / 100:g} for {value:g}%")
    return value


def period_or_bars(value: Any, periods: Sequence[str]) -> Any:
    if value in periods or (type(value) is int and value > 0):
        return value
    raise ValueError(
        f"must be a period or a positive number of bars, not {value!r}; "
        + suggestion(value, periods)
    )


def name_of(value: object) -> str:
    """What stands for a user's function or object in the stored settings."""
    return getattr(value, "__qualname__", type(value).__qualname__)


FilePath = Annotated[Path, AfterValidator(_resolve)]
# Strict, so that `true` is never read as 1.
Count = Annotated[int, Field(strict=True)]
Number = Annotated[float, Field(strict=True)]
Rate = Annotated[Number, AfterValidator(lambda value: refuse_percent(value))]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping):
            for key in table:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}; {suggestion(key, cls.model_fields)}")
        return table


def suggestion(word: Any, known: Iterable[str]) -> str:
    """The nearest known word, or failing that the first few."""
    names = list(known)
    nearest = difflib.get_close_matches(str(word), names, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return f"use one of: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}"


Entry = TypeVar("Entry")


def look_up(kind: Any, registry: Mapping[str, Entry]) -> Entry:
    if not isinstance(kind, str) or kind not in registry:
        raise ValueError(f"unknown kind {kind!r}; {suggestion(kind, registry)}")
    return registry[kind]


def explain(error: ValidationError) -> str:
    """The first fault, as `key: cause`."""
    fault = error.errors()[0]
    key = ".".join(str(part) for part in fault["loc"] if "[" not in str(part))
    key = re.sub(r"(?:^|(?<=: ))blend\.(.+?)\.strategy\b\.?", r"\1: ", key).rstrip(": ")
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        cause = "this key is required"
    elif fault["type"] == "model_type":
        cause = f"must be a table, as in [{key}], not {fault['input']!r}"
    else:
        cause = f"{fault['msg'].replace('Input should', 'must')}, not {fault['input']!r}"
    return f"{key}: {cause}" if key else cause


def files_named(section: Section) -> dict[str, Path]:
    return {key: value for key, value in section if isinstance(value, Path)}
