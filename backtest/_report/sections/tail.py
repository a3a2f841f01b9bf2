"""For an objective over scenarios: the tail that was forecast, and the one that came."""

import math

from ..._analysis.tail import tail_of
from ..._analysis.track import Track
from ..._store.stored import StoredRun
from ..layout.blocks import Chart, Table, number
from ..layout.charts import BLUE, ORANGE, line, over_time
from .rolling import window_name


def tail_blocks(result: StoredRun, track: Track) -> list[Chart | Table]:
    if (tail := tail_of(result, track)) is None:
        return []
    span, ratio = window_name(track, tail.span), math.nan
    if tail.predicted > 0:
        ratio = tail.realised / tail.predicted
    rows = [
        ["Forecast", number(tail.predicted, ".2%")],
        ["Realised", number(tail.realised, ".2%")],
        ["Realised / forecast", number(ratio, ".2f")],
    ]
    caption = (
        "The forecast is the risk that the holdings had in the window that they were chosen on, "
        "so it tends to be low. A loss counts as positive."
    )
    if tail.of_spans:
        caption += (
            f" This measure grows with time, so the realised one is a mean over spans of {span}."
        )
    table = Table("The tail over the whole run", ["", tail.title], rows, caption)
    if len(tail.ends) < 2:
        return [table]
    dates, (forecast, realised) = track.dates[tail.ends], tail.by_span
    lines = [line("Realised", dates, realised, BLUE), line("Forecast", dates, forecast, ORANGE)]
    chart = Chart(
        "tail",
        f"Forecast and realised tail, rolling {span}",
        over_time(lines, ".2%", rangemode="tozero"),
        f"{tail.title}. Each point sets a span's returns beside the mean forecast made for them.",
    )
    return [chart, table]
