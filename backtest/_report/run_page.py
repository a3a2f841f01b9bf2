"""The report of one run."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from .._analysis.bootstrap import FEWEST_PERIODS
from .._analysis.cautions import all_cautions, gravest_first
from .._analysis.metrics import Metrics, dated_metrics, measure, spread
from .._analysis.track import ROUNDING, Track
from .._analysis.wording import (
    METRICS,
    benchmark_name,
    cost_basis,
    has_own_benchmark,
    metric_title,
    scope,
    span,
)
from .._store.stored import StoredRun
from .layout.blocks import Section, Table, metric, number
from .layout.charts import BLUE
from .layout.page import page
from .sections.attribution import attribution_section
from .sections.contribution import contribution_section
from .sections.exposure import exposure_section
from .sections.health import health_section
from .sections.holdings import holdings_section
from .sections.money import money_section, money_sentence
from .sections.performance import (
    Curve,
    benchmark_curve,
    drawdown_chart,
    drawdown_table,
    growth_chart,
)
from .sections.periods import monthly_chart, yearly_chart
from .sections.regression import regression_section
from .sections.risk import risk_section
from .sections.rolling import rolling_charts
from .sections.scores import score_section
from .sections.signals import signal_section
from .sections.trading import trading_section
from .settings import assumptions, settings

OF_RETURNS = (
    *("total_return", "cagr", "volatility", "sharpe", "sharpe_standard_error", "sortino", "calmar"),
    *("max_drawdown", "value_at_risk", "conditional_value_at_risk", "best_period", "worst_period"),
)
RELATIVE = ("beta", "alpha", "tracking_error", "information_ratio")
OF_PORTFOLIO = ("turnover", "cost_drag", "holdings", "effective_holdings")


def run_page(result: StoredRun) -> bytes:
    metrics, curves = measure(result), run_curves(result)
    return page(
        result.info["name"],
        scope(result),
        run_sections(result, metrics, curves),
        gravest_first(all_cautions(result, metrics)),
        "run.html",
        verdict=_verdict(result, metrics, curves) + money_sentence(result, metrics),
        tiles=_tiles(metrics, curves),
        growth=growth_chart(curves, 400),
        assumptions=assumptions(result),
    )


def metric_rows(
    names: Sequence[str], columns: Collection[Metrics], periods_per_year: float
) -> list[Sequence[object]]:
    return [
        (metric_title(name, periods_per_year), *(metric(figures, name) for figures in columns))
        for name in names
    ]


def run_curves(result: StoredRun) -> list[Curve]:
    track = Track.of(result)
    own = Curve("Strategy", BLUE, track, track.returns)
    return [own, *benchmark_curve(benchmark_name(result), track)]


def run_sections(result: StoredRun, metrics: Metrics, curves: list[Curve]) -> list[Section]:
    track = curves[0].track
    figures = [_return_table(metrics, curves), _other_table(metrics)]
    if len(track.returns) == 0:
        return [Section("Performance", figures), health_section(result), _record(result)]
    performance = [
        *figures,
        drawdown_chart(curves),
        drawdown_table(track),
        monthly_chart(curves[0]),
        yearly_chart(curves),
        *rolling_charts(curves),
    ]
    return [
        money_section(result, metrics, track),
        Section("Performance", performance),
        holdings_section(result),
        exposure_section(result),
        signal_section(result),
        trading_section(track),
        contribution_section(result),
        attribution_section(result),
        regression_section(result),
        risk_section(result, curves[0]),
        score_section(result),
        health_section(result),
        _record(result),
    ]


def _leading_return(track: Track) -> str:
    """A few months' return, raised to a year, would be a figure that nobody earned."""
    return "cagr" if track.years >= 1 else "total_return"


def _verdict(result: StoredRun, metrics: Metrics, curves: list[Curve]) -> str:
    track = curves[-1].track
    name = _leading_return(track)
    unit = " a year" if name == "cagr" else ""

    def summary(figures: Metrics) -> str:
        text = f"{number(figures[name], ',.1%').text}{unit}"
        if figures["volatility"] is None:
            return text
        return f"{text} with a volatility of {figures['volatility']:.1%}"

    own = summary(dated_metrics(track, track.returns))
    opening = cost_basis(curves[0].track).capitalize()
    if len(curves) == 1:
        return f"{opening}, the strategy returned {own}."
    if not track.dates.equals(curves[0].track.dates):
        opening = f"On the benchmark's dates, {span(track.dates)}"
    other = "The benchmark" if has_own_benchmark(result) else "Equal weight"
    theirs = summary(dated_metrics(track, track.benchmark))
    return f"{opening}, the strategy returned {own}. {other} returned {theirs}.{_gap(track)}"


def _gap(track: Track) -> str:
    """Whether the growth differs from the benchmark's by two standard errors."""
    with np.errstate(all="ignore"):
        leads = np.log1p(track.returns) - np.log1p(track.benchmark)
    if len(leads) < FEWEST_PERIODS or not np.isfinite(leads).all() or spread(leads) <= ROUNDING:
        return ""
    if abs(leads.mean()) < 2 * spread(leads) / np.sqrt(len(leads)):
        return " The gap in return may be chance."
    return " The gap in return is unlikely to be chance."


def _tiles(metrics: Metrics, curves: list[Curve]) -> Iterator[tuple[str, str, str, str]]:
    """A title, a figure, its standard error if it has one, and something to set beside it."""

    def figure(name: str, spec: str = ",.1%") -> str:
        return number(metrics[name], spec).text

    # The benchmark's figure for a part of the run cannot stand beside the strategy's for all of it.
    alike = len(curves) > 1 and curves[1].track.years >= 0.99 * curves[0].track.years
    for name in (_leading_return(curves[0].track), "volatility", "sharpe", "max_drawdown"):
        spec, error = ".2f" if name == "sharpe" else ",.1%", metrics.get(f"{name}_standard_error")
        yield (
            METRICS[name][0].replace("Maximum", "Max."),
            figure(name, spec),
            "" if error is None else format(error, spec),
            f"{curves[1].name} {figure(f'benchmark_{name}', spec)}" if alike else "Whole run",
        )
    yield "Beta", figure("beta", ".2f"), "", f"Yearly alpha {figure('alpha')}"
    drag = f"Cost drag {figure('cost_drag', ',.2%')}"
    yield "Turnover a year", figure("turnover", ",.0%"), "", drag


def _return_table(metrics: Metrics, curves: list[Curve]) -> Table:
    columns, track = {"Strategy": metrics}, curves[-1].track
    if not track.dates.equals(curves[0].track.dates):
        columns["On the benchmark's dates"] = dated_metrics(track, track.returns)
    if len(curves) > 1:
        columns[curves[1].name] = dated_metrics(track, track.benchmark)
    # A benchmark with gaps may have longer periods than the strategy.
    alike = abs(track.periods_per_year / metrics["periods_per_year"] - 1) < 0.1
    rows = metric_rows(OF_RETURNS, columns.values(), metrics["periods_per_year"] if alike else 0)
    return Table("Return and risk", ["", *columns], rows)


def _other_table(metrics: Metrics) -> Table:
    rows = metric_rows((*RELATIVE, *OF_PORTFOLIO), [metrics], metrics["periods_per_year"])
    caption = (
        "Sharpe, Sortino, beta and alpha are of returns over cash. One period in twenty is worse "
        "than the VaR, and the CVaR is the mean of those. Turnover counts purchases and sales. "
        "Holdings are means over the rebalances."
    )
    return Table("Relative figures, trading and holdings", ["", "Strategy"], rows, caption)


def _record(result: StoredRun) -> Section:
    info = result.info
    versions = ", ".join(f"{name} {version}" for name, version in info["versions"].items())
    rows = [
        *settings(info["config"]),
        ("Hash of the data", info["data_hash"]),
        ("Versions", versions),
    ]
    table = Table("Every setting, defaults included", ("Key", "Value"), rows, left=2, folded=True)
    return Section("Record", [table])
