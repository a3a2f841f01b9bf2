"""The tables under [signals]."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, ValidationInfo, field_serializer, model_validator

from ....optimizers.internal import Array, Positions
from ..._errors import ConfigError
from ..._market.growth import Growth
from ..._market.market import Market
from ..._market.past import Known, Past
from ..._schema.data import ReadingKeys
from ..._schema.section import FilePath, Number, Section, look_up, name_of
from ..._schema.spans import Length, at_least, in_bars
from .ranks import ranks, unit_ranks
from .running import WindowSums, add_moments, add_prices

# From the bar, what is known at it and the eligible assets, to a score for every asset.
Source = Callable[[int, Known, Positions], Array]

# Prices come from compounded returns, so two that are equal in the file differ by this much.
_SAME_PRICE = 1e-12
# A volatility or a beta needs returns on this share of its bars.
_OBSERVED = 0.5


class Signal(Section):
    kind: str
    reverse: bool = False
    within: Literal["group"] | None = None

    def history(self, periods_per_year: float) -> int:
        """The returns that must exist before it has a score."""
        return 0

    def parts(self) -> Collection[str]:
        """The signals that it is made from."""
        return ()

    def table(self) -> Any:
        """The file or the DataFrame that holds its values, if one does."""
        return None

    @property
    def table_key(self) -> object:
        """Equal for signals that read the same table in the same way."""
        return None

    @property
    def reads_the_past(self) -> bool:
        """Whether it is the user's code, which gets a `Past`."""
        return False

    @property
    def finds_its_history(self) -> bool:
        """Whether only running it shows how much history it needs."""
        return False

    def source(self, market: Market, key: str) -> Source:
        raise NotImplementedError


class _OfPrices(Signal):
    length: Annotated[Length, at_least(2)] = "12m"

    def history(self, periods_per_year: float) -> int:
        return in_bars(self.length, periods_per_year)

    def _bars(self, market: Market, key: str, fewest: int = 2) -> int:
        if (length := in_bars(self.length, market.periods_per_year)) < fewest:
            raise ConfigError(
                f'{key}.length = "{self.length}" is under {fewest} bars of this data; lengthen it'
            )
        return length


class Momentum(_OfPrices):
    length: Annotated[Length, at_least(1)] = "12m"
    skip: Annotated[Length, at_least(0)] = 0

    def source(self, market: Market, key: str) -> Source:
        length, skip = self._bars(market, key, 1), in_bars(self.skip, market.periods_per_year)
        if skip >= length:
            raise ConfigError(f"{key}: skip = {skip} leaves none of length = {length}; lower it")
        later, earlier = Growth(market.panel.returns), Growth(market.panel.returns)

        def scores(bar: int, known: Known, columns: Positions) -> Array:
            ratio = later.at(max(bar - skip, -1)) / earlier.at(max(bar - length, -1))
            return _change(ratio, market.listed <= bar - length)

        return scores


class Trend(_OfPrices):
    length: Annotated[Length, at_least(2)] = "10m"

    def history(self, periods_per_year: float) -> int:
        return in_bars(self.length, periods_per_year) - 1

    def source(self, market: Market, key: str) -> Source:
        length, first = self._bars(market, key), np.zeros((3, len(market.panel.assets)))
        first[2] = 1.0
        earlier = WindowSums(partial(add_prices, market.panel.returns), first, length - 1)

        def scores(bar: int, known: Known, columns: Positions) -> Array:
            total, (_, _, price) = earlier.at(bar)
            return _change(length * price / (total + price), market.listed <= bar + 1 - length)

        return scores


class Volatility(_OfPrices):
    def source(self, market: Market, key: str) -> Source:
        length, has_prices = self._bars(market, key), market.panel.reading.opening is not None
        moments = _moments(market, np.zeros(len(market.panel.dates)), length)

        def scores(bar: int, known: Known, columns: Positions) -> Array:
            count, total, squares, *_ = moments(bar)
            if has_prices:  # the return after a missing price covers that bar too
                count = np.where(count > 0, length, np.nan)
            variance = np.maximum(squares - total * total / count, 0.0) / (count - 1)
            return np.asarray(np.sqrt(variance * market.periods_per_year))

        return scores


class Beta(_OfPrices):
    def source(self, market: Market, key: str) -> Source:
        index = _equal_weight(market) if market.benchmark is None else market.benchmark
        moments = _moments(market, np.array(index), self._bars(market, key))

        def scores(bar: int, known: Known, columns: Positions) -> Array:
            count, total, _, theirs, their_squares, products = moments(bar)
            spread = their_squares - theirs * theirs / count
            return np.where(spread > 0, (products - total * theirs / count) / spread, np.nan)

        return scores


class _Given(Signal, ReadingKeys):
    @property
    def table_key(self) -> object:
        table = self.table()
        return table if isinstance(table, Path) else id(table), self.options, self.dates

    def source(self, market: Market, key: str) -> Source:
        return lambda bar, known, columns: market.latest(key, bar)


class FromFile(_Given):
    path: FilePath

    def table(self) -> Any:
        return self.path


class FromFrame(_Given):
    values: Any

    def table(self) -> Any:
        return self.values

    @field_serializer("values")
    def _describe(self, values: Any) -> str:
        return f"a {type(values).__name__}"


class FromFunction(Signal):
    """Without a `length`, it waits for as many bars as it asks the `Past` for."""

    function: Callable[[Past], Any]
    length: Annotated[Length, at_least(0)] | None = None

    def history(self, periods_per_year: float) -> int:
        return in_bars(self.length or 0, periods_per_year)

    @property
    def reads_the_past(self) -> bool:
        return True

    @property
    def finds_its_history(self) -> bool:
        return self.length is None

    def source(self, market: Market, key: str) -> Source:
        def scores(bar: int, known: Known, columns: Positions) -> Array:
            past, values = Past(known, columns), np.full(len(known.assets), np.nan)
            if len(columns) and (given := self.function(past)) is not None:
                values[columns] = _as_scores(given, past.assets, key)
            return values

        return scores

    @field_serializer("function")
    def _describe(self, function: Callable[..., Any]) -> str:
        return name_of(function)


class Combined(Signal):
    weights: dict[str, Number] = Field(min_length=1)

    @model_validator(mode="after")
    def _some_weight(self) -> Self:
        if not any(self.weights.values()):
            raise ValueError("the weights are all zero; give one signal a weight")
        return self

    def parts(self) -> Collection[str]:
        return self.weights.keys()

    def source(self, market: Market, key: str) -> Source:
        weights = {name: weight for name, weight in self.weights.items() if weight}

        def scores(bar: int, known: Known, columns: Positions) -> Array:
            parts = np.array([known.scores[name] for name in weights])
            scored, values = ~np.isnan(parts).any(axis=0), np.full(parts.shape[1], np.nan)
            # Summed before they are scaled, so that equal sums of ranks stay equal.
            total = np.fromiter(weights.values(), float) @ [ranks(x[scored]) for x in parts]
            values[scored] = unit_ranks(total)
            return values

        return scores


SIGNALS: dict[str, type[Signal]] = {
    "momentum": Momentum,
    "trend": Trend,
    "volatility": Volatility,
    "beta": Beta,
    "file": FromFile,
    "combined": Combined,
}
_BY_KEY: dict[str, tuple[str, type[Signal]]] = {
    "function": ("function", FromFunction),
    "values": ("values", FromFrame),
}


def parse_signal(value: Any, info: ValidationInfo) -> Signal:
    if isinstance(value, Signal):
        return value
    if isinstance(value, pd.DataFrame | pd.Series):
        value = {"values": value}
    elif isinstance(value, str):
        value = {"kind": value}
    elif callable(value):
        value = {"function": value}
    if not isinstance(value, Mapping):
        raise ValueError(f"must be a table, a DataFrame or a function of the past, not {value!r}")
    for key, (kind, section) in _BY_KEY.items():
        if key in value:
            return section.model_validate({**value, "kind": kind})
    if "kind" not in value and "path" not in value:
        raise ValueError(f"needs a kind: one of {', '.join(SIGNALS)}")
    table = {"kind": "file", **value}
    return look_up(table["kind"], SIGNALS).model_validate(table, context=info.context)


def _change(ratio: Array, has_history: Any) -> Array:
    change = ratio - 1
    change[np.abs(change) < _SAME_PRICE] = 0.0
    change[~has_history] = np.nan
    return change


def _moments(market: Market, index: Array, length: int) -> Callable[[int], Array]:
    """The sums of `add_moments` over the window; NaN for an asset with too little in it."""
    returns = market.panel.returns
    first = np.zeros((2, 6, returns.shape[1]))
    holidays, known = np.zeros(len(index), np.int64), np.flatnonzero(~np.isnan(index))
    holidays[known[1:]] = np.diff(known) - 1
    window = WindowSums(partial(add_moments, returns, index, holidays), first, length)

    def at(bar: int) -> Array:
        sums = window.at(bar)[0]
        enough = (market.listed <= bar - length) & (sums[0] >= max(_OBSERVED * length, 2))
        return np.where(enough, sums, np.nan)

    return at


def _equal_weight(market: Market) -> Array:
    """The mean return on each bar, of the members if there is a list of them."""
    returns = market.panel.returns
    counted = ~np.isnan(returns)
    if market.members is not None:
        counted &= market.members
    if market.opened:
        counted &= np.arange(len(returns))[:, None] > market.listed
    with np.errstate(invalid="ignore"):
        return np.asarray(returns.sum(axis=1, where=counted) / counted.sum(axis=1))


def _as_scores(given: Any, assets: pd.Index, key: str) -> Array:
    """A name that may not be held needs no score, so it is no fault here."""
    if isinstance(given, Mapping | pd.Series):
        given = pd.Series(given).rename(str)
        if given.index.has_duplicates or (len(given) and not given.index.isin(assets).any()):
            raise ConfigError(f"{key} must name each asset once, as `past.assets` does")
        given = given.reindex(assets)
    try:
        scores = np.asarray(given, float)
    except (TypeError, ValueError):
        scores = np.empty(0)
    if scores.shape != (len(assets),):
        raise ConfigError(
            f"{key} must give one number for each of the {len(assets)} assets of `past.assets`, "
            f"as a Series or an array, not {type(given).__name__} of shape {np.shape(given)}"
        )
    return scores
