"""A strategy: the tables of a strategy file, checked."""

import copy
from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path, PurePath, PurePosixPath
from typing import Any, Self

import pandas as pd
from pydantic import ValidationError

from .._errors import ConfigError
from .._schema.section import explain
from .checks import checked
from .file import overridden, read_tables
from .settings import Settings
from .sleeves import with_sleeves


class Strategy:
    """A checked strategy: what to hold, within which limits, how often and at what cost.

    Parameters
    ----------
    **tables
        The tables and top-level keys of a strategy file, with tables as dictionaries. Weights and
        rates are decimals, and rates are for a year. `estimator` may also be an object with `fit`.
        `optimizer` may also be an `Objective`, or a function from a window of returns to weights.
        Each of `signals` may also be a DataFrame of scores, or a function of a `Past`.
        The keys of `blend` may also be strategies.

    Raises
    ------
    ConfigError
        If a key is unknown, or its value is wrong or contradicts another.

    Examples
    --------
    >>> from thetafolio.strategies import Strategy
    >>> strategy = Strategy(optimizer="risk_parity", costs={"bps": 5})
    >>> strategy.with_changes({"rebalance.every": "week"}).config["rebalance"]["every"]
    'week'
    """

    def __init__(self, **tables: Any) -> None:
        self._check(tables, Path.cwd(), None)

    @classmethod
    def from_file(cls, path: str | PathLike[str], changes: Mapping[str, Any] | None = None) -> Self:
        """Read a strategy file.

        Parameters
        ----------
        path : str or path
            A TOML file. The paths in it are relative to its folder.
        changes : mapping, optional
            Dotted keys to replace, as in `with_changes`.

        Returns
        -------
        Strategy

        Raises
        ------
        ConfigError
            If the file cannot be read, or a setting is wrong.
        """
        file = Path(path)
        tables = read_tables(file)
        tables.setdefault("name", file.stem)
        return cls._checked(overridden(tables, changes or {}), file.parent, file)

    def with_changes(self, changes: Mapping[str, Any]) -> Self:
        """Make a copy with some settings replaced.

        Parameters
        ----------
        changes : mapping
            New values by dotted key, as in {"estimator.factors": 3}.

        Returns
        -------
        Strategy

        Raises
        ------
        ConfigError
            If a key is unknown, or a value is wrong.
        """
        return self._checked(overridden(self._tables, changes), self._folder, self._file)

    @property
    def config(self) -> dict[str, Any]:
        """Every setting, defaults included."""
        return self._settings.model_dump(mode="json", exclude={"sweep"})

    def __repr__(self) -> str:
        return f"Strategy({self._settings.name!r})"

    def __getstate__(self) -> tuple[Any, ...]:
        # The estimators' schemas are made at run time, so only the tables can travel to a worker.
        # Linux cannot make a WindowsPath, nor Windows a PosixPath, but any system makes pure ones.
        state = self._tables, self._folder, self._file
        return tuple(_with_paths_as(PurePosixPath, part) for part in state)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        tables, folder, file = (_with_paths_as(Path, part) for part in state)
        self._check(tables, folder, file, has_files=False)

    @classmethod
    def _checked(cls, tables: dict[str, Any], folder: Path, file: Path | None) -> Self:
        return cls._check(cls.__new__(cls), tables, folder, file)

    def _check(
        self, tables: dict[str, Any], folder: Path, file: Path | None, has_files: bool = True
    ) -> Self:
        self._folder, self._file = folder.resolve() if has_files else folder, file
        within = (file.resolve(),) if file else ()
        self._tables = tables = with_sleeves(self._named_sleeves(tables), self._folder, within)
        context = {"folder": self._folder, "has_files": has_files}
        try:
            self._settings = checked(Settings.model_validate(tables, context=context))
        except ValueError as error:
            cause = explain(error) if isinstance(error, ValidationError) else str(error)
            raise ConfigError(f"{file}: {cause}" if file else cause) from None
        return self

    @staticmethod
    def _named_sleeves(tables: dict[str, Any]) -> dict[str, Any]:
        """From Python, [blend] may hold strategies in place of the names of their files."""
        if not isinstance(blend := tables.get("blend"), Mapping):
            return tables
        sleeves: dict[Any, Any] = {}
        for key, share in blend.items():
            if isinstance(key, Strategy):
                state = {"strategy": key._tables, "folder": key._folder}  # noqa: SLF001
                name, share = settings_of(key).name, {"share": share, **state}
                key = f"{name} {len(sleeves) + 1}" if name in sleeves else name
            sleeves[key] = share
        return tables | {"blend": sleeves}


def _with_paths_as(kind: type[PurePath], value: Any) -> Any:
    if isinstance(value, PurePath):
        return kind(value.as_posix())
    if type(value) is dict:
        return {key: _with_paths_as(kind, item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_with_paths_as(kind, item) for item in value)
    return value


def settings_of(strategy: Strategy) -> Settings:
    """A function and not an attribute, to keep the schema out of the public interface."""
    return strategy._settings  # noqa: SLF001


def only_tables(strategy: Strategy, names: Collection[str], changes: Mapping[str, Any]) -> Strategy:
    """A copy with these of its tables, and the others at their defaults, and then the changes."""
    bare = copy.copy(strategy)
    bare._tables = {name: table for name, table in bare._tables.items() if name in names}  # noqa: SLF001
    return bare.with_changes(changes)


def as_strategy(
    strategy: Strategy | str | PathLike[str], data: Any, overrides: Mapping[str, Any] | None
) -> tuple[Strategy, pd.DataFrame | None]:
    """The strategy with its changes, and the DataFrame if `data` is one and not a path."""
    changes, frame = dict(overrides or {}), None
    if isinstance(data, str | PathLike):
        changes["data.path"] = Path(data).resolve()
    elif isinstance(data, pd.DataFrame):
        frame = data
    elif data is not None:
        raise ConfigError(f"data must be a DataFrame or a path, not {type(data).__name__}")
    if isinstance(strategy, Strategy):
        return strategy.with_changes(changes) if changes else strategy, frame
    if not isinstance(strategy, str | PathLike):
        raise ConfigError(f"a Strategy or a path is needed, not {type(strategy).__name__}")
    return Strategy.from_file(strategy, changes), frame
