"""What a notebook shows: a summary of a result, and the report's charts one by one."""

from typing import Any

from .._analysis.cautions import all_cautions, gravest_first
from .._analysis.metrics import measure
from .._analysis.wording import benchmark_name, headline_rows, scope
from .._errors import BacktestError
from .._store.stored import StoredRun
from .layout.blocks import Chart, Table
from .layout.summary import Summary
from .run_page import run_curves, run_sections
from .sections.performance import drawdown_chart, growth_chart


def run_summary(result: StoredRun) -> str:
    table = Table("", ("", "Strategy", benchmark_name(result)), headline_rows(result.metrics))
    cautions = gravest_first(all_cautions(result, result.metrics))
    return Summary(result.info["name"], [scope(result)], [table], cautions).as_html()


def run_figure(result: StoredRun, name: str) -> Any:
    from plotly.graph_objects import Figure

    curves = run_curves(result)
    sections = run_sections(result, measure(result), curves)
    blocks = [growth_chart(curves), *(block for section in sections for block in section.blocks)]
    charts = {block.name: block for block in blocks if isinstance(block, Chart)}
    if name not in charts:
        raise BacktestError(f"this run has no figure {name!r}; use one of: {', '.join(charts)}")
    return _titled(Figure(charts[name].figure), charts[name].title)


def run_plot(result: StoredRun) -> Any:
    """The growth above the drawdowns, on one axis of dates."""
    from plotly.graph_objects import Figure

    curves = run_curves(result)
    growth, falls = growth_chart(curves, 480), drawdown_chart(curves)
    figure = Figure(growth.figure)
    figure.add_traces([x | {"yaxis": "y2", "showlegend": False} for x in falls.figure["data"]])
    for trace in figure.data:
        trace.legendgroup = trace.name
    below = falls.figure["layout"]["yaxis"] | {"domain": [0, 0.27], "title": {"text": "Drawdown"}}
    figure.update_layout(yaxis={"domain": [0.33, 1]}, yaxis2=below, xaxis={"anchor": "y2"})
    return _titled(figure, growth.title)


def _titled(figure: Any, title: str) -> Any:
    top = 70 if len(figure.data) < 5 else 110  # for the title and the legend
    return figure.update_layout(
        title={"text": title, "x": 0.01, "y": 0.99, "yanchor": "top"},
        height=figure.layout.height + top,
        margin={"t": top},
        legend={"yref": "paper", "y": 1.02, "yanchor": "bottom"},
    )
