"""The [blend] table: each strategy that it names becomes a sleeve, on the account's terms."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from .._errors import ConfigError
from .._schema.data import DataSection
from .._schema.section import FilePath, Section
from .file import read_tables

# These say which assets a strategy may hold and what it knows of them, so a sleeve keeps its own.
OWN_DATA = ("assets", "exclude", "membership", "groups", "exposures", "benchmark_weights")
_OF_THE_ACCOUNT = ("capital", "costs", "flows", "account")
_UNUSED = ("name", "orders", "sweep")


def with_sleeves(
    tables: dict[str, Any], folder: Path, within: tuple[Path, ...] = ()
) -> dict[str, Any]:
    """The tables, with the content of each file that [blend] names. A worker then needs no files.

    `within` are the files that led here.
    """
    if not isinstance(blend := tables.get("blend"), Mapping):
        return tables
    sleeves = {}
    for name, share in _entries(blend):
        if isinstance(share, Mapping):  # it has been read already
            sleeves[name] = share
            continue
        file = Path(folder, Path(name).expanduser()).resolve()
        if file in within:
            circle = " -> ".join(path.name for path in (*within[within.index(file) :], file))
            raise ConfigError(f"blend: {circle} is a circle; take one out of its [blend]")
        own = with_sleeves(read_tables(file), file.parent, (*within, file))
        sleeves[name] = {"share": share, "strategy": own, "folder": file.parent}
    return tables | {"blend": sleeves}


def _entries(blend: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Without quotes, TOML reads a.toml as the key toml in a table a."""
    for key, value in blend.items():
        if not isinstance(key, str | PathLike):
            raise ConfigError(f'blend takes files and their shares, as "a.toml" = 0.6, not {key!r}')
        if isinstance(value, Mapping) and "strategy" not in value:
            yield from _entries(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


class _Place(Section):
    folder: FilePath = Path()


def on_account(
    entry: Mapping[str, Any], account: Mapping[str, Any], context: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A sleeve's entry with the account's data, costs and lag, and the context for its paths.

    `account` has the account's own tables, checked. What the sleeve loses is named in `replaced`.
    """
    entry = dict(entry)
    place = _Place.model_validate({"folder": entry.pop("folder", Path())}, context=context)
    context = {**(context or {}), "folder": place.folder}
    stated, data, lag = entry["strategy"], account["data"], account["rebalance"].lag
    own = DataSection.model_validate(stated.get("data", {}), context=context)
    kept = {key: getattr(own, key) for key in OWN_DATA if getattr(own, key)}
    tables = {key: value for key, value in stated.items() if key not in _OF_THE_ACCOUNT + _UNUSED}
    # The path and the end are left out, as they may change when a run is resumed.
    tables["data"] = data.model_copy(update=kept | {"path": None, "end": None})
    tables["capital"], tables["costs"] = account["capital"], account["costs"]
    replaced = [
        f"data.{key}"
        for key in sorted(own.model_fields_set - {*OWN_DATA})
        if getattr(own, key) != getattr(data, key)
    ]
    replaced += [key for key in _OF_THE_ACCOUNT if _differs(stated.get(key), account.get(key))]
    if isinstance(rebalance := stated.get("rebalance", {}), Mapping):
        on_failure = account["rebalance"].on_failure
        tables["rebalance"] = {"on_failure": on_failure, **rebalance, "lag": lag}
        replaced += ["rebalance.lag"] * _differs(rebalance.get("lag"), lag)
    return entry | {"strategy": tables, "replaced": replaced}, context


def _differs(stated: Any, checked: Any) -> bool:
    if isinstance(checked, BaseModel) and isinstance(stated, Mapping):
        return any(_differs(value, getattr(checked, key, None)) for key, value in stated.items())
    return stated is not None and stated != checked
