"""A strategy's settings as a checkpoint keeps them, and how today's differ from those."""

from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import PurePath
from typing import Any

from pydantic import BaseModel
from sklearn.base import clone

from .._errors import log_warning
from .objects import Digests, is_library

# Files are compared by what they hold, and a later end only adds rows.
_FREE_KEYS = ("name", "data.end", "data.path")
_UNUSED_TABLES = {"sweep", "orders"}
_OF_LOTS = ("lot_size", "lot_sizes", "min_trade")


def described(settings: BaseModel, *, exclude_defaults: bool = False) -> dict[str, Any]:
    """The settings for a person to read, in JSON. An object that has no such form is named."""
    return settings.model_dump(
        mode="json",
        exclude={"sweep"},
        exclude_defaults=exclude_defaults,
        fallback=lambda value: getattr(value, "__qualname__", type(value).__qualname__),
    )


def stored_settings(settings: BaseModel, last_day: str) -> dict[str, Any]:
    """Plain values are kept as text, and the user's objects as digests, both by dotted key."""
    return {"config": _texts(settings), "objects": _objects(settings, last_day)}


def setting_changes(checkpoint: Mapping[str, Any], settings: BaseModel) -> Iterator[str]:
    """A key that the checkpoint lacks was added by a later release, so it had its default."""
    old, new = checkpoint["config"], _texts(settings)
    objects = _objects(settings, checkpoint["last_day"])
    old_objects = checkpoint.get("objects")
    # An object's text may hold an address, or rows that are new. Its digest does not.
    digested = objects.keys() & (old_objects or {}).keys()
    changed = [
        key
        for key in sorted((old.keys() | _texts(settings, exclude_defaults=True).keys()) - digested)
        if old.get(key) != new.get(key)
    ]
    for key in changed:
        yield f"{key} was {old.get(key) or 'not set'} and is now {new.get(key) or 'not set'}"
    if old_objects is not None:
        for key in sorted((old_objects.keys() | objects.keys()) - set(changed)):
            if old_objects.get(key) != objects.get(key):
                yield f"{key} has other code or parameters than it had"
    elif objects and not changed:
        log_warning(
            f"the version that stored this run kept only the name of {', '.join(objects)}. "
            "If its code or parameters have changed, start again with --overwrite"
        )


def _texts(settings: BaseModel, *, exclude_defaults: bool = False) -> dict[str, str | None]:
    tables = settings.model_dump(exclude={"sweep"}, exclude_defaults=exclude_defaults)
    rules = tables.pop("orders", {})
    if tables.get("account", {}).get("whole_lots"):
        tables["orders"] = {key: rules[key] for key in _OF_LOTS if key in rules}
    return dict(_flat_texts(tables, ""))


def _flat_texts(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str | None]]:
    for name, value in table.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping):
            yield from _flat_texts(value, f"{key}.")
        elif key not in _FREE_KEYS:
            text = "a file" if isinstance(value, PurePath) else str(value)
            yield key, None if value is None else text


def _objects(settings: BaseModel, last_day: str) -> dict[str, str]:
    digests = Digests(last_day)
    tables = {name: table for name, table in settings if name not in _UNUSED_TABLES}
    return {key: digests.of(value).hex() for key, value in _find_objects(tables, "")}


def _find_objects(table: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    """Whatever its text does not describe in full, however deep in the tables it stands."""
    for name, value in dict(table).items():
        key = f"{prefix}{name}"
        if isinstance(value, BaseModel) and not is_library(type(value)):
            yield key, value
        if isinstance(value, BaseModel | Mapping):
            yield from _find_objects(value, f"{key}.")
        elif key == "estimator.estimator" and hasattr(value, "get_params"):
            yield key, clone(value)  # as a run does, so what it was fitted on does not count
        elif not _is_plain(value):
            yield key, value


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if isinstance(value, BaseModel) and is_library(type(value)):
        return not any(_find_objects(value, ""))
    return isinstance(value, str | int | float | date | PurePath | None)
