"""How the solver fared, and what happened along the way."""

import numpy as np
import pandas as pd

from ....data.internal import counted
from ..._analysis.cautions import TROUBLES
from ..._store.stored import StoredRun
from ..layout.blocks import Cell, Chart, Section, Table, number
from ..layout.charts import (
    BLUE,
    ORANGE,
    bar_axis,
    figure,
    labelled_bars,
    line,
    named_rows,
    over_time,
)

_OUTCOMES = {
    "ok": "were solved",
    "within_band": "were within the band, so nothing was traded",
} | TROUBLES
_DATES = 500
_EVENTS = 200


def health_section(result: StoredRun) -> Section:
    decisions = result.rebalances
    solved = decisions[decisions["solver"].notna()]
    # A rule such as equal weight takes no iteration and leaves no residual.
    iterative = solved[(solved["iterations"] > 0) | (solved["kkt_residual"] > 0)]
    counts = decisions["status"].value_counts()
    outcomes = [f"{n:,} {_OUTCOMES.get(status, status)}" for status, n in counts.items()]
    blocks = [
        *([_iteration_chart(iterative), _residual_chart(iterative)] if len(iterative) else []),
        _solver_table(solved) if len(iterative) or solved["gap"].notna().any() else None,
        _time_chart(result.info["seconds"]),
        _event_table(result.events),
    ]
    lead = f"Of {counted(len(decisions), 'rebalance')}, {'; '.join(outcomes)}."
    return Section(
        "Solver", blocks, lead if set(counts.index) != {"ok"} else "No rebalance failed."
    )


def _solver_table(solved: pd.DataFrame) -> Table:
    names, parts = zip(*solved.groupby("solver"), strict=True)
    columns = [_solver_figures(part) for part in parts]
    titles = dict.fromkeys(title for column in columns for title in column)
    rows = [[title, *(column.get(title, "") for column in columns)] for title in titles]
    caption = "A warm start begins from the last rebalance's solution."
    if solved["gap"].notna().any():
        caption += (
            " Where the choice of holdings was not proved the best, a heuristic made it. Its gap "
            "is the objective's excess over that without the limit, which no portfolio can beat."
        )
    return Table("By solver", ["", *names], rows, caption)


def _solver_figures(part: pd.DataFrame) -> dict[str, Cell]:
    warm, iterations = part["warm_started"], part["iterations"]
    figures = {
        "Rebalances": number(len(part), ",.0f"),
        "Warm starts": number(warm.mean(), ".1%"),
        "Mean iterations, warm": number(iterations[warm].mean(), ",.1f"),
        "Mean iterations, cold": number(iterations[~warm].mean(), ",.1f"),
        "Most iterations": number(iterations.max(), ",.0f"),
        "Largest residual": number(part["kkt_residual"].max(), ".1e"),
    }
    if len(limited := part[part["gap"].notna()]):
        # A run that an earlier version stored has no such column.
        proved = limited.reindex(columns=["proved"])["proved"].eq(True)
        figures["Holdings proved the best"] = number(proved.mean(), ".1%")
        if len(gaps := limited["gap"][~proved]):
            figures["Heuristic's mean gap"] = number(gaps.mean(), ".2%")
            figures["Heuristic's largest gap"] = number(gaps.max(), ".2%")
    return figures


def _iteration_chart(solved: pd.DataFrame) -> Chart:
    most = int(solved["iterations"].max())
    width, traces = most // 40 + 1, []
    for name, warm, shade in (("Warm start", True, BLUE), ("Cold start", False, ORANGE)):
        iterations = solved["iterations"][solved["warm_started"] == warm]
        counts = (iterations // width * width).value_counts().sort_index()
        if len(counts):
            bars = {"type": "bar", "name": name, "marker": {"color": shade}, "width": 0.8 * width}
            traces.append(bars | {"x": counts.index.tolist(), "y": counts.tolist()})
    across = {"title": {"text": "Iterations"}, "showline": True} | (
        {"dtick": 1} if most < 12 else {}
    )
    up = {"title": {"text": "Rebalances"}, "tickformat": ","} | (
        {"dtick": 1} if len(solved) < 8 else {}
    )
    drawn = figure(traces, 240, barmode="stack", showlegend=True, xaxis=across, yaxis=up)
    return Chart("iterations", "Iterations for each rebalance", drawn)


def _residual_chart(solved: pd.DataFrame) -> Chart:
    residuals = solved.set_index("decision_date")["kkt_residual"].fillna(0.0)
    worst = residuals.groupby(np.arange(len(residuals)) * _DATES // len(residuals)).idxmax()
    values = np.maximum(residuals[worst], 1e-17)
    dots = line("Residual", worst, values, BLUE) | {"mode": "markers", "marker": {"size": 4}}
    top = max(-8, int(np.log10(values.max())) + 1)
    axis = {"type": "log", "tickformat": ".0e", "range": [-17.5, top], "dtick": 2}
    caption = (
        "The largest violation of the optimality conditions, relative to the gradient. "
        "Rounding alone gives about 1e-15."
    )
    if len(worst) < len(residuals):
        caption += " Each dot is the worst of several rebalances."
    return Chart("residuals", "Residuals", over_time([dots], ".1e", 240, **axis), caption)


def _time_chart(seconds: dict[str, float]) -> Chart:
    texts = [f"{x:,.2f} s" if x >= 1 else f"{1e3 * x:.0f} ms" for x in seconds.values()]
    bars = labelled_bars(list(seconds.values()), BLUE, texts, hoverinfo="skip")
    rows = named_rows([stage.capitalize() for stage in seconds])
    across = bar_axis([bars]) | {"visible": False}
    drawn = figure([bars], 30 * len(seconds) + 40, xaxis=across, yaxis=rows)
    caption = "A first run includes compiling. A resumed run counts its last part only."
    return Chart("time", "Time by stage", drawn, caption)


def _event_table(events: pd.DataFrame) -> Table | None:
    if events.empty:
        return None
    counts = ", ".join(f"{kind} {n:,}" for kind, n in events["kind"].value_counts().items())
    # The rarest kinds first, or routine exclusions would crowd out a fallback.
    rarity = events.groupby("kind").cumcount().sort_values(kind="stable")
    listed = events.loc[rarity.index[:_EVENTS]].sort_index().fillna({"asset": ""})
    rows = [(f"{x.date:%Y-%m-%d}", x.asset, x.kind, x.detail) for x in listed.itertuples()]
    caption = "The first of each kind; events.parquet has all." if len(rows) < len(events) else ""
    header = ("Date", "Asset", "Kind", "Detail")
    return Table(f"Events: {counts}", header, rows, caption, left=4, sortable=True, folded=True)
