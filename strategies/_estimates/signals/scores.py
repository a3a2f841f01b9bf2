"""All the signals of a strategy, worked out together for each decision."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from ....optimizers.internal import Array, Positions
from ..._errors import ConfigError
from ..._market.history import History
from ..._market.market import Market
from ..._market.past import Known, TooEarly
from ..._schema.section import suggestion
from .kinds import Signal
from .ranks import within_groups


def in_order(signals: Mapping[str, Signal], wanted: Iterable[str] | None = None) -> list[str]:
    """The wanted names, or all, each after those that it is made from.

    The user's functions come after the built-in signals, so that they can read those.
    """
    done: dict[str, None] = {}

    def visit(name: str, path: tuple[str, ...]) -> None:
        if name in path:
            circle = " -> ".join((*path[path.index(name) :], name))
            raise ValueError(f"signals: {circle} is a circle; take one out of its weights")
        if name not in signals:
            raise ValueError(unknown_signal(f"signals.{path[-1]}.weights", name, signals))
        if name not in done:
            for part in signals[name].parts():
                visit(part, (*path, name))
            done[name] = None

    def is_late(name: str) -> bool:
        return signals[name].reads_the_past or bool(signals[name].parts())

    for name in sorted(signals if wanted is None else wanted, key=is_late):
        visit(name, ())
    return list(done)


def unknown_signal(key: str, name: str, signals: Iterable[str]) -> str:
    remedy = suggestion(name, signals) if signals else f"define it in a table [signals.{name}]"
    return f"{key}: there is no signal {name!r}; {remedy}"


class Scores:
    """What is known at each close, with the scores. `bars` is as in `History`."""

    def __init__(self, signals: Mapping[str, Signal], market: Market, bars: int = 0) -> None:
        if any(signal.reads_the_past for signal in signals.values()):
            bars = len(market.panel.dates)
        self._market, self._history = market, History(market, bars)
        self._signals = {name: signals[name] for name in in_order(signals)}
        self._sources = {
            name: signal.source(market, f"signals.{name}") for name, signal in self._signals.items()
        }
        self._first_bars = dict.fromkeys(signals, 0)
        for name, signal in self._signals.items():
            self._first_bars[name] = self._first_bar(name, signal)

    def first_bar(self, name: str) -> int:
        """The first bar on which the signal has its history."""
        return self._first_bars[name]

    def at(self, bar: int, columns: Positions) -> Known:
        """Each score is an array over all the assets, with NaN for any outside `columns`."""
        return self._with_scores(self._signals, bar, columns)

    def _with_scores(self, names: Collection[str], bar: int, columns: Positions) -> Known:
        known = self._history.at(bar)
        if names:
            scores: dict[str, Array] = {}
            known = known._replace(scores=scores)
            for name in names:
                scores[name] = self._score(name, bar, known, columns)
        return known

    def _score(self, name: str, bar: int, known: Known, columns: Positions) -> Array:
        signal, scores = self._signals[name], np.full(len(known.assets), np.nan)
        if bar >= self._first_bars[name]:
            with np.errstate(all=None if signal.reads_the_past else "ignore"):
                scores[columns] = self._sources[name](bar, known, columns)[columns]
            scores[np.isinf(scores)] = np.nan
        if signal.reverse:
            scores = 0.0 - scores
        if signal.within:
            assert known.groups is not None
            scores = within_groups(scores, known.groups)
        return scores

    def _first_bar(self, name: str, signal: Signal) -> int:
        market = self._market
        waits = [market.bar_of_return(signal.history(market.periods_per_year))]
        waits += [self._first_bars[part] for part in signal.parts()]
        if signal.table() is not None:
            waits.append(market.first_known(f"signals.{name}"))
        if signal.within and market.groups is not None:
            waits.append(market.groups.first_bar)
        return self._by_trial(name, max(waits)) if signal.finds_its_history else max(waits)

    def _by_trial(self, name: str, bar: int) -> int:
        """Run the user's function, and again later each time that it asks for more than exists."""
        market, earlier = self._market, list(self._signals)[: list(self._signals).index(name)]
        while bar < len(market.panel.dates):
            columns = np.flatnonzero(market.has_begun(bar))
            known = self._with_scores(earlier, bar, columns)
            try:
                self._sources[name](bar, known._replace(whole_windows=True), columns)
            except TooEarly as error:
                bar = market.bar_of_return(error.returns)
            else:
                return bar
        raise ConfigError(
            f"signals.{name} asks for more bars than the data has; ask for fewer, or say how many "
            f'it must have, as in signals={{"{name}": {{"function": f, "length": 60}}}}'
        )
