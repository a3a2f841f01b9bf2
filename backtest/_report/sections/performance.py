"""Growth and drawdowns, for a run beside its benchmark or for several runs."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....optimizers.internal import Array
from ..._analysis.metrics import drawdowns, underwater
from ..._analysis.track import Track, growth
from ..._analysis.wording import cost_basis
from ..layout.blocks import Chart, Table, number
from ..layout.charts import (
    GREY,
    layered,
    line,
    over_time,
)


class Curve(NamedTuple):
    """`returns` are the track's own or its benchmark's. `start` is the value on the first date."""

    name: str
    colour: str
    track: Track
    returns: Array
    start: float = 1.0

    @property
    def values(self) -> Array:
        return self.start * growth(self.returns)

    def line(self, dates: pd.DatetimeIndex, values: Array) -> dict[str, Any]:
        return line(self.name, dates, values, self.colour, 1.2 if self.colour == GREY else 1.5)


def benchmark_curve(name: str, track: Track) -> list[Curve]:
    """None or one. A benchmark that starts late starts from the strategy's value."""
    shared = track.beside_benchmark()
    if shared is None:
        return []
    start = growth(track.returns)[track.dates.get_loc(shared.dates[0])]
    return [Curve(name, GREY, shared, shared.benchmark, start)]


def growth_chart(curves: Sequence[Curve], height: int = 360) -> Chart:
    traces = [curve.line(curve.track.dates, curve.values) for curve in curves]
    values = np.concatenate([trace["y"] for trace in traces])
    axis: dict[str, Any] = {}
    if values.min() > 0 and values.max() > 3 * values.min():
        ticks = _round_values(values.min(), values.max())
        axis = {"type": "log", "tickvals": ticks, "ticktext": [f"{x:,.10g}" for x in ticks]}
    basis = cost_basis(*(curve.track for curve in curves if curve.colour != GREY))
    title = f"Growth of 1, {basis}{' (log scale)' if axis else ''}"
    return Chart("growth", title, over_time(layered(traces), ",.3f", height, **axis), wide=True)


def drawdown_chart(curves: Sequence[Curve], *, wide: bool = False) -> Chart:
    traces = [curve.line(curve.track.dates, underwater(curve.values)) for curve in curves]
    for trace in traces:
        trace["line"]["width"] = 1
    if sum(curve.colour != GREY for curve in curves) == 1:
        traces[0] |= {"fill": "tozeroy", "fillcolor": "rgba(27,79,143,0.16)"}
    drawn = over_time(layered(traces), ".1%", rangemode="tozero")
    return Chart("drawdowns", "Fall from the last peak", drawn, wide=wide)


def drawdown_table(track: Track) -> Table | None:
    rows = []
    for depth, peak, trough, recovery in drawdowns(growth(track.returns), 8):
        began, low, end = track.dates[[peak, trough, -1 if recovery is None else recovery]]
        recovered = "not yet" if recovery is None else f"{end:%Y-%m-%d}"
        days = number((end - began).days, ",.0f")
        rows.append((number(depth, ".1%"), f"{began:%Y-%m-%d}", f"{low:%Y-%m-%d}", recovered, days))
    header = ("Depth", "Peak", "Trough", "Recovered", "Days")
    caption = "Calendar days from the peak until it was regained, or until the last date."
    return Table("The deepest drawdowns", header, rows, caption) if rows else None


def _round_values(low: float, high: float) -> list[float]:
    decades = math.log10(high / low)
    steps = (1, 1.5, 2, 3, 5, 7) if decades < 1.2 else (1, 2, 5) if decades < 4 else (1,)
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    powers = range(first, last + 1, math.ceil(decades / 10))
    return [step * 10.0**power for power in powers for step in steps]
