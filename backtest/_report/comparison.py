"""Several runs on one page, over the dates that they have in common."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...data.internal import counted
from .._analysis.alignment import on_common_dates
from .._analysis.cautions import Caution, Harm, all_cautions, gravest_first
from .._analysis.metrics import Metrics, benchmark_metrics, holding_metrics, track_metrics
from .._analysis.track import Track
from .._analysis.wording import METRICS, cost_basis, currency_of, frequency, period_name, span
from .._store.stored import StoredRun
from .layout.blocks import Section, Table, metric, number
from .layout.charts import colour
from .layout.page import page
from .names import distinct_names
from .run_page import OF_PORTFOLIO, OF_RETURNS, RELATIVE, metric_rows
from .sections.evidence import difference_section
from .sections.money import money_comparison
from .sections.performance import Curve, benchmark_curve, drawdown_chart, growth_chart
from .sections.periods import calendar_returns, star_note, year_names
from .sections.rolling import rolling_charts
from .settings import assumptions

_LEADING = ("cagr", "volatility", "sharpe", "max_drawdown", "turnover", "cost_drag")
_MOST_NAMED, _MOST_COLUMNS = 3, 8


def comparison_page(results: Sequence[StoredRun]) -> bytes:
    names, whole = distinct_names(results), [Track.of(result) for result in results]
    tracks = on_common_dates(whole, names)
    dates = tracks[0].dates
    metrics = [
        track_metrics(track) | benchmark_metrics(track) | holding_metrics(result, dates)
        for result, track in zip(results, tracks, strict=True)
    ]
    curves = [Curve(name, colour(i), tracks[i], tracks[i].returns) for i, name in enumerate(names)]
    shared = all(np.allclose(x.benchmark, tracks[0].benchmark, 0, 1e-12, True) for x in tracks)
    benchmark = benchmark_curve("Benchmark", tracks[0]) if shared else []
    drawn = [*curves, *benchmark]
    charts = [drawdown_chart(drawn, wide=True), *rolling_charts(drawn)]
    sections = [
        difference_section(names, tracks),
        money_comparison(names, results, whole),
        Section(
            "Performance", [*charts, *_in_parts(_year_table(drawn)), _correlation_table(curves)]
        ),
        Section("All figures", _in_parts(_figure_table(names, metrics, shared))),
        Section("Assumptions", _assumption_tables(names, results, whole)),
    ]
    cautions = [
        *(Caution(Harm.VOID, text) for text in _currency_cautions(results)),
        *_cautions(names, results, metrics),
        *(Caution(Harm.CHANCE, text) for text in _alignment_cautions(whole, dates)),
    ]
    given = (result.info["name"] for result in results)
    left_out = {name for name, told in zip(given, names, strict=True) if not told.startswith(name)}
    return page(
        f"Comparison of {len(results)} runs",
        "".join(f"Variants of {name}: " for name in left_out)
        + f"{span(dates)}, the dates that they have in common; "
        f"{frequency(tracks[0].periods_per_year)}",
        sections,
        gravest_first(cautions),
        "comparison.html",
        leading=_leading_table(drawn, metrics),
        growth=growth_chart(drawn, 400),
    )


def _alignment_cautions(tracks: Sequence[Track], dates: pd.DatetimeIndex) -> list[str]:
    cautions = []
    if any(x.dates[0] < dates[0] or x.dates[-1] > dates[-1] for x in tracks):
        cautions.append(
            "The runs cover different dates. Every figure here is for the dates in common, "
            "so it may differ from a run's own report."
        )
    if not all(
        x.dates[(x.dates >= dates[0]) & (x.dates <= dates[-1])].equals(dates) for x in tracks
    ):
        cautions.append(
            "The runs differ in frequency or calendar. Each is valued at its last close on or "
            "before the dates of the run that has the fewest, so falls between them are not seen."
        )
    return cautions


def _currency_cautions(results: Sequence[StoredRun]) -> list[str]:
    if len(currencies := sorted(set(map(currency_of, results)) - {""})) < 2:
        return []
    return [
        f"The runs are in different currencies ({', '.join(currencies)}), and none is converted."
    ]


def _cautions(
    names: Sequence[str], results: Sequence[StoredRun], metrics: list[Metrics]
) -> list[Caution]:
    concerned: dict[Caution, list[str]] = {}
    for name, result, figures in zip(names, results, metrics, strict=True):
        for caution in dict.fromkeys(all_cautions(result, figures)):
            concerned.setdefault(caution, []).append(name)
    return [
        caution if len(runs) == len(names) else caution.of(_some(runs))
        for caution, runs in concerned.items()
    ]


def _some(names: Sequence[str]) -> str:
    rest = len(names) - _MOST_NAMED
    return "; ".join(names) if rest < 2 else f"{'; '.join(names[:_MOST_NAMED])} and {rest} more"


def _leading_table(curves: Sequence[Curve], metrics: list[Metrics]) -> Table:
    rows = [
        [curve.name, *(metric(figures, name) for name in _LEADING)]
        for curve, figures in zip(curves, metrics, strict=False)
    ]
    for curve in curves[len(metrics) :]:
        theirs = {name: metrics[0].get(f"benchmark_{name}") for name in _LEADING}
        rows.append([curve.name, *(metric(theirs, name) for name in _LEADING)])
    title = cost_basis(*(curve.track for curve in curves[: len(metrics)])).capitalize()
    header = ["Run", *(METRICS[name][0] for name in _LEADING)]
    return Table(title, header, rows, wide=True, sortable=True)


def _in_parts(table: Table) -> list[Table]:
    """A table with a column for each run, as several that each fit the page."""
    runs = np.arange(1, len(table.header))
    parts = np.array_split(runs, math.ceil(len(runs) / _MOST_COLUMNS))
    return [
        replace(
            table,
            title=table.title if part is parts[0] else f"{table.title}, continued",
            header=[table.header[i] for i in (0, *part)],
            rows=[[row[i] for i in (0, *part)] for row in table.rows],
        )
        for part in parts
    ]


def _figure_table(names: Sequence[str], metrics: list[Metrics], shared: bool) -> Table:
    keys = (*OF_RETURNS, *RELATIVE, *OF_PORTFOLIO, "predicted_volatility", "volatility_ratio")
    rows = metric_rows(keys, metrics, metrics[0]["periods_per_year"])
    caption = ""
    if not shared:
        theirs = (number(figures["benchmark_cagr"], METRICS["cagr"][1]) for figures in metrics)
        rows.insert(len(OF_RETURNS), ("CAGR of its benchmark", *theirs))
        caption = "Benchmarks differ: each run's beta, alpha and tracking are against its own."
    return Table("Over the dates in common", ["", *names], rows, caption, wide=True)


def _year_table(curves: Sequence[Curve]) -> Table:
    track = curves[0].track
    years, columns = year_names(track), [calendar_returns(c, track.dates, "Y") for c in curves]
    rows = [
        (year, *(number(x, ",.1%") for x in returns))
        for year, *returns in zip(years, *columns, strict=True)
    ]
    header = ["Year", *(curve.name for curve in curves)]
    return Table("Return by year", header, rows, star_note(years), wide=len(curves) > 4)


def _correlation_table(curves: Sequence[Curve]) -> Table:
    matrix = pd.DataFrame([curve.returns for curve in curves]).T.corr().to_numpy()
    rows = [
        (f"{i + 1}. {curve.name}", *(number(x, ".2f") for x in matrix[i]))
        for i, curve in enumerate(curves)
    ]
    header = ["", *(str(i + 1) for i in range(len(curves)))]
    track = curves[0].track
    caption = (
        f"Of the returns of {counted(len(track.returns), period_name(track.periods_per_year))}."
    )
    return Table("Correlation", header, rows, caption, wide=len(curves) > 3)


def _assumption_tables(
    names: Sequence[str], results: Sequence[StoredRun], tracks: Sequence[Track]
) -> list[Table | None]:
    described = [
        assumptions(result, 1000)
        | {"Whole run": f"{span(x.dates)}, {frequency(x.periods_per_year)}"}
        for result, x in zip(results, tracks, strict=True)
    ]
    topics = dict.fromkeys(topic for run in described for topic in run)
    differing, alike = [], []
    for topic in topics:
        runs_with: dict[str, list[str]] = {}
        for name, run in zip(names, described, strict=True):
            runs_with.setdefault(run.get(topic, "None"), []).append(name)
        if len(runs_with) == 1:
            alike.append((topic, *runs_with))
            continue
        for place, (text, runs) in enumerate(runs_with.items()):
            differing.append(("" if place else topic, text, "; ".join(runs)))
    return [
        Table(title, header, part, left=len(header), wide=True) if part else None
        for title, header, part in (
            ("Where the runs differ", ["", "Setting", "Runs"], differing),
            ("What they share", ["", "All runs"], alike),
        )
    ]
