"""A strategy: the tables of a strategy file, checked."""

from collections.abc import Mapping
from operator import attrgetter
from os import PathLike
from pathlib import Path, PurePath, PurePosixPath
from typing import Annotated, Any, Self

import pandas as pd
from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationError, model_validator

from .._errors import ConfigError
from .._estimates.means import ExpectedReturnsSection
from .._estimates.risk import EstimatorSection, parse_estimator
from .._estimates.stream import Recipe
from .._objectives import parse_objective
from .._objectives.base import Objective
from .._schema.constraints import ConstraintsSection
from .._schema.data import DataSection
from .._schema.needs import Needs
from .._schema.section import Number, Section, explain, files_named
from .._schema.window import WindowSection
from .file import overridden, read_tables
from .orders import OrdersSection
from .trading import CostsSection, RebalanceSection, RiskSection

_Estimator = Annotated[SerializeAsAny[EstimatorSection], BeforeValidator(parse_estimator)]
_Optimizer = Annotated[SerializeAsAny[Objective], BeforeValidator(parse_objective)]
_FILES_NEEDED = {
    "constraints.groups": "data.groups",
    "constraints.exposures": "data.exposures",
    "constraints.max_tracking_error": "data.benchmark_weights",
    "costs.impact": "data.volumes",
}


class Settings(Section):
    name: str = "Strategy"
    capital: Number = Field(default=1.0, gt=0)
    data: DataSection = Field(default_factory=DataSection)
    window: WindowSection = Field(default_factory=WindowSection)
    estimator: _Estimator = Field(default={}, validate_default=True)
    optimizer: _Optimizer = Field(default={}, validate_default=True)
    expected_returns: ExpectedReturnsSection = Field(default_factory=ExpectedReturnsSection)
    constraints: ConstraintsSection = Field(default_factory=ConstraintsSection)
    risk: RiskSection = Field(default_factory=RiskSection)
    rebalance: RebalanceSection = Field(default_factory=RebalanceSection)
    costs: CostsSection = Field(default_factory=CostsSection)
    orders: OrdersSection = Field(default_factory=OrdersSection)
    sweep: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _objective_honours_constraints(self) -> Self:
        for key in sorted(self.constraints.given - self.optimizer.honours):
            raise ValueError(
                f"constraints.{key} cannot be honoured by the optimizer "
                f"{self.optimizer.kind!r}; remove it, or choose another optimizer"
            )
        return self

    @model_validator(mode="after")
    def _keys_have_what_they_need(self) -> Self:
        for key, needed in _FILES_NEEDED.items():
            if attrgetter(key)(self) and not attrgetter(needed)(self):
                raise ValueError(f"{key} needs {needed}; add it, or remove {key}")
        for needed in sorted(self.optimizer.needs().files):
            if not attrgetter(needed)(self):
                what = 'a file, or "equal"' if needed == "data.benchmark_weights" else "a file"
                raise ValueError(f"{self.optimizer.kind} needs {needed}: {what}")
        for key in ("fee", "impact"):
            if getattr(self.costs, key) and "capital" not in self.model_fields_set:
                raise ValueError(
                    f"costs.{key} depends on the size of the account; "
                    "add capital = 100_000, or your own amount, above the first table"
                )
        return self

    def at(self, periods_per_year: float) -> Self:
        """With spans, and the defaults that are lengths of time, in bars of this frequency."""
        tables = {
            "window": self.window.at(periods_per_year),
            "data": self.data.at(periods_per_year),
        }
        return self.model_copy(update=tables)

    @property
    def needs(self) -> Needs:
        """What the optimizer, its fallback and the constraints need between them."""
        needs = self.optimizer.needs() | Needs(mean=self.constraints.min_return is not None)
        fallback = self.rebalance.fallback
        return needs if fallback is None else needs | fallback.needs()

    @property
    def warm_up(self) -> int:
        """The number of returns that the first decision sees."""
        return max(self.window.bars, self.needs.bars)

    def bars_read(self, available: int) -> int:
        """How many of the latest returns a decision may read, when the data has `available`."""
        needs = self.needs
        if needs.returns:
            return available
        if needs.mean and self.expected_returns.path is None:
            return available if self.window.expanding else self.window.bars
        return 0

    @property
    def recipe(self) -> Recipe:
        return Recipe(self.window, self.estimator, self.data.delist_after)

    @property
    def market_key(self) -> str:
        """Equal for strategies that can run on the same `Market`."""
        views, files = self.expected_returns, files_named(self.estimator)
        return repr((self.data, self.window.length, self.needs.bars, views.path and views, files))

    @property
    def calibrated(self) -> bool:
        chosen = self.risk.calibrate
        return self.estimator.kind == "adaptive" if chosen is None else chosen


class Strategy:
    """A checked strategy: what to hold, within which limits, how often and at what cost.

    Parameters
    ----------
    **tables
        The tables and top-level keys of a strategy file, with tables as dictionaries. Weights and
        rates are decimals, and rates are for a year. `estimator` may also be an object with `fit`.
        `optimizer` may also be an `Objective`, or a function from a window of returns to weights.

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
        self._tables, self._file = tables, file
        self._folder = folder.resolve() if has_files else folder
        context = {"folder": self._folder, "has_files": has_files}
        try:
            self._settings = Settings.model_validate(tables, context=context)
        except ValidationError as error:
            raise ConfigError(f"{file}: {explain(error)}" if file else explain(error)) from None
        return self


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
