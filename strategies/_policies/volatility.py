"""Correct volatility forecasts by the strategy's own past errors.

An optimizer picks the portfolio whose risk its model understates most, so raw forecasts are low.
They are scaled by their past errors, until there are enough daily returns for an `Outlook`.
Two things look like such errors and are not: steady interest, and a price that was printed wrongly.
Each is left out only on evidence that a market's ordinary returns do not give.
"""

import math
from typing import Any, NamedTuple

from .outlook import NO_VARIANCE, Outlook

# The bias lasts, and a short memory adds noise that itself makes forecasts too low on average.
_HALF_LIFE_YEARS = 2.0
_MIN_HALF_LIFE_BARS = 24  # fewer squared errors than this are mostly noise
# A strategy starts as if it had this record, which is usual for an optimized portfolio.
_PRIOR_RATIO, _PRIOR_YEARS = 1.2, 0.5

# A mean return is interest if its annual Sharpe ratio is above what risky books sustain, and its
# likelihood-ratio statistic is that of five standard errors.
_STEADY_SHARPE, _STEADY_EVIDENCE = 3.0, 25.0

# In calibrated standard deviations: a bar that may be a bad print, and one that shows calm again.
_SPIKE, _CALM = 6.0, 4.0
_SPIKE_BARS = 3  # the print, its correction, and the bar after
_UNDONE = 0.75  # the share of a spike that the next bar takes back if it is a correction
_OVERWHELMING = 0.5  # a spike's squared errors, as a share of all that went before

# A bad print also inflates raw forecasts while it is in the model's window, and learning from those
# would leave the book too large once it is out. So for this many half-lives, bars are passed over
# while the last few errors were under half of their usual size, and the outlook takes no raw
# forecast to be above the usual volatility.
_DOUBT_HALF_LIVES, _RECENT_DECAY, _INFLATED = 3, 0.7, 0.5


class _Bar(NamedTuple):
    gain: float
    forecast: float


class _Record(NamedTuple):
    """Decaying sums over the bars so far. An error is a return over its raw forecast."""

    squares: float  # of the errors, with the prior
    weight: float  # of the bars, with the prior
    centred_squares: float  # the same as `squares`, for returns less their mean
    bars: float = 0.0  # the weight without the prior
    mean: float = 0.0  # of the returns
    spread: float = 0.0  # the squares of the returns about their mean
    doubted_bars: float = 0.0  # left to go since a bad print
    recent_square: float = 0.0  # the mean of the last few squared errors, while in doubt

    @property
    def mean_square(self) -> float:
        return self.squares / self.weight


class Calibration:
    """A decaying mean of (return / raw forecast)², and the outlook that follows it."""

    _record: _Record
    _before: _Record  # the record before the spike
    _spike: list[_Bar]  # its bars so far, or none

    def __init__(self, periods_per_year: float) -> None:
        self._periods_per_year = periods_per_year
        self._half_life = max(_HALF_LIFE_YEARS * periods_per_year, _MIN_HALF_LIFE_BARS)
        self._decay = 0.5 ** (1 / self._half_life)
        weight = _PRIOR_YEARS * periods_per_year
        self.restore([weight * _PRIOR_RATIO**2, weight])
        self._outlook = self._outlook_before = Outlook()
        # The raw forecast and size of the book that is held, then of any that wait for their trade.
        self._books: list[tuple[float, float]] = []

    def expect(self, raw_forecast: float, size: float) -> None:
        """Note a decision, whose returns will come with this forecast."""
        if not math.isnan(raw_forecast):
            self._books.append((raw_forecast, size))

    @property
    def size(self) -> float:
        """That of the book last decided on, or 0 if it is not known."""
        return self._books[-1][1] if self._books else 0.0

    def volatility(self, raw_forecast: float, size: float, years: float) -> float:
        """The forecast for a book of this size that will be held for so many years."""
        if size and self._has_risk(raw_forecast) and self._outlook.is_ready(self._periods_per_year):
            return self._outlook.volatility(raw_forecast, size, years)
        return raw_forecast * self.ratio

    def observe(self, bar_return: float, raw_forecast: float) -> None:
        """A spike counts at once, and is taken out again if the next bars show it to be false."""
        size = self._size_held(raw_forecast)
        if not self._has_risk(raw_forecast):
            return
        bar = _Bar(bar_return, raw_forecast)
        if len(self._spike) == _SPIKE_BARS - 1:
            if self._was_bad_print(self._spike[0], self._spike[1], bar):
                self._record = self._before._replace(
                    doubted_bars=_DOUBT_HALF_LIVES * self._half_life,
                    recent_square=self._before.mean_square,
                )
                self._outlook = self._outlook_before
            self._spike = []
        if self._spike:
            self._spike.append(bar)
        elif self._surprise(bar, self._record) > _SPIKE**2 * self._record.mean_square:
            self._before, self._spike = self._record, [bar]
            self._outlook_before = self._outlook
        if size:
            gain, outlook = bar_return - self._interest(self._record), self._outlook
            if self._record.doubted_bars:
                raw_forecast = min(raw_forecast, outlook.usual_volatility(size) or math.inf)
            self._outlook = outlook.after(gain, raw_forecast, size, self._periods_per_year)
        self._record = self._with(bar, self._record)

    @property
    def ratio(self) -> float:
        """Realised over predicted volatility."""
        return math.sqrt(self._record.mean_square)

    def state(self) -> list[float]:
        """The record and, during a spike, the record before it and its bars."""
        spike = [number for bar in self._spike for number in bar]
        return [*self._record, *(self._before if spike else ()), *spike]

    def restore(self, state: list[float]) -> None:
        """An older checkpoint holds only the squares and the weight."""
        size = len(_Record._fields)
        numbers = state[:size] if len(state) >= size else [*state, state[0]]
        self._record = _Record(*numbers)
        self._before = _Record(*(state[size : 2 * size] or numbers))
        bars = state[2 * size :]
        self._spike = list(map(_Bar, bars[::2], bars[1::2]))

    def outlook_state(self) -> dict[str, Any]:
        return {"now": self._outlook, "before": self._outlook_before, "books": list(self._books)}

    def restore_outlook(self, state: dict[str, Any]) -> None:
        self._outlook, self._outlook_before = Outlook(*state["now"]), Outlook(*state["before"])
        self._books = [(raw, size) for raw, size in state["books"]]

    def _size_held(self, raw_forecast: float) -> float:
        """A trade comes some bars after its decision. The forecast tells which book is held."""
        for place, (raw, size) in enumerate(self._books):
            if raw == raw_forecast:
                del self._books[:place]
                return size
        return 0.0

    def _has_risk(self, raw_forecast: float) -> bool:
        return raw_forecast**2 > NO_VARIANCE * self._periods_per_year

    def _interest(self, record: _Record) -> float:
        return record.mean if self._is_steady(record.bars, record.mean, record.spread) else 0.0

    def _square(self, gain: float, forecast: float) -> float:
        return self._periods_per_year * (gain / forecast) ** 2

    def _surprise(self, bar: _Bar, record: _Record) -> float:
        """The bar's squared error, without any interest."""
        return self._square(bar.gain - self._interest(record), bar.forecast)

    def _is_steady(self, count: float, mean: float, spread: float) -> bool:
        drift = count * mean**2
        if count <= 2 or self._periods_per_year * drift <= _STEADY_SHARPE**2 * spread:
            return False
        return drift > spread * math.expm1(_STEADY_EVIDENCE / (count - 1))

    def _was_bad_print(self, first: _Bar, second: _Bar, after: _Bar) -> bool:
        """A crash or a rally shows one of these three signs at most, or is not followed by calm."""
        before = self._before
        if self._surprise(after, before) > _CALM**2 * before.mean_square:
            return False
        net = (1 + first.gain) * (1 + second.gain) - 1
        is_gain = first.gain > 0
        is_undone = net / first.gain < 1 - _UNDONE if first.gain else False
        errors = self._surprise(first, before) + self._surprise(second, before)
        return is_gain + is_undone + (errors > _OVERWHELMING * before.squares) >= 2

    def _with(self, bar: _Bar, record: _Record) -> _Record:
        decay, square = self._decay, self._square(*bar)
        doubted, recent = max(record.doubted_bars - 1, 0.0), record.recent_square
        if doubted:
            recent += (1 - _RECENT_DECAY) * (self._surprise(bar, record) - recent)
            if record.recent_square < _INFLATED**2 * record.mean_square:
                return record._replace(doubted_bars=doubted, recent_square=recent)

        # Welford's update: the product of the distances from the old mean and from the new.
        count = decay * record.bars + 1
        mean = record.mean + (bar.gain - record.mean) / count
        step = (bar.gain - record.mean) * (bar.gain - mean)
        spread = decay * record.spread + step
        centred_square = self._periods_per_year * step / bar.forecast**2
        if centred_square > _CALM**2 * record.mean_square:
            centred_square = min(centred_square, square)  # rates have fallen, and the mean lags
        centred = decay * record.centred_squares + centred_square
        is_steady = self._is_steady(count, mean, spread)
        return _Record(
            squares=centred if is_steady else decay * record.squares + square,
            weight=decay * record.weight + 1,
            centred_squares=centred,
            bars=count,
            mean=mean,
            spread=spread,
            doubted_bars=doubted,
            recent_square=recent,
        )
