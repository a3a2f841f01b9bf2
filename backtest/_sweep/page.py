"""The report of a sweep."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...data.internal import counted
from .._analysis.track import Track, growth
from .._analysis.wording import METRICS
from .._report.layout.blocks import Chart, Section, Table, metric, number
from .._report.layout.charts import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RANKED,
    colour,
    evenly,
    figure,
    label,
    line,
    named_rows,
    over_time,
)
from .._report.layout.page import page
from .assessment import Assessment
from .grid import label as value_label
from .money import money_columns
from .verdict import verdict

_COLUMNS = ("sharpe", "cagr", "volatility", "sortino", "max_drawdown", "turnover")
_MOST_ROWS, _LEADERS, _MOST_CURVES, _MOST_POINTS = 2000, 3, 40, 700


def sweep_page(
    title: str,
    summary: pd.DataFrame,
    keys: Sequence[str],
    assessment: Assessment | None,
    heat_keys: Sequence[str],
    cautions: Sequence[str],
) -> bytes:
    settings = summary[list(keys)].map(value_label)
    failed = summary["status"] != "ok"
    failures = Table(
        "Combinations that failed",
        [*keys, "Reason"],
        settings[failed].assign(reason=summary["error"])[:_MOST_ROWS].to_numpy().tolist(),
        left=len(keys) + 1,
        wide=True,
    )
    subtitle, sections = f"A sweep of {counted(len(summary), 'combination')}", []
    if assessment:
        variants = settings[~failed].reset_index(drop=True)
        dates = assessment.dates
        subtitle += (
            f", compared over their common dates, {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
        )
        sections = [
            _selection(assessment, variants),
            Section(
                "The variants",
                [
                    _heat_map(assessment, variants, heat_keys),
                    _curves(assessment, variants),
                    _table(assessment, variants, summary[~failed]),
                ],
            ),
        ]
    sections.append(Section("Failures", [failures if failed.any() else None]))
    return page(title, subtitle, sections, cautions)


def _name(variants: pd.DataFrame, variant: int) -> str:
    """A word such as "pca" speaks for itself, and a number needs its key."""
    return ", ".join(
        text
        if text.isidentifier() and text not in ("true", "false")
        else f"{key.split('.')[-1]} {text}"
        for key, text in variants.loc[variant].items()
    )


def _curve(name: str, track: Track, color: str, width: float) -> dict[str, object]:
    points = evenly(len(track.dates), _MOST_POINTS)
    drawn = line(name, track.dates[points], growth(track.returns)[points], color, width)
    return drawn | {"name": label(name, 60)}


def _selection(assessment: Assessment, variants: pd.DataFrame) -> Section:
    found, best = assessment.statistics, assessment.ranking[0]
    figures = Table(
        "Selection bias",
        ["Figure", "Value"],
        [
            ["Best variant", _name(variants, best)],
            ["Its Sharpe ratio", number(found["best_sharpe"], ".2f")],
            ["Best to expect with no skill", number(found["expected_best_sharpe"], ".2f")],
            ["Deflated Sharpe ratio, against cash", number(found["deflated_sharpe"], ".1%")],
            ["Best information ratio", number(found["best_active_sharpe"], ".2f")],
            [
                "Best one to expect with no skill",
                number(found["expected_best_active_sharpe"], ".2f"),
            ],
            [
                "Deflated Sharpe ratio, against the benchmark",
                number(found["deflated_active_sharpe"], ".1%"),
            ],
            [
                "Probability of backtest overfitting",
                number(found["overfitting_probability"], ".1%"),
            ],
            ["Sharpe ratio, choosing each year", number(found["walk_forward_sharpe"], ".2f")],
        ],
        "A rising market can carry any variant past cash, so skill is judged against the "
        "benchmark. That test counts return alone, and gives no credit for lower risk. The "
        "overfitting probability tests the best variant against the others. All count only the "
        "trials of this sweep.",
    )
    blocks: list[Chart | Table] = [figures]
    if chosen := assessment.chosen_track:
        hindsight = assessment.track(best).on(chosen.dates, chosen.periods_per_year)
        switching = (
            "It pays for each switch, and is the run in the folder walk_forward."
            if found["walk_forward"]
            else "Switching between variants is not charged."
        )
        curves = [
            _curve("Chosen each year", chosen, ORANGE, 3),
            _curve("Best in hindsight", hindsight, BLUE, 1.2),
        ]
        blocks += [
            Chart(
                "walk_forward",
                "Choosing from the past alone",
                over_time(curves, ",.2f"),
                "Growth of 1. Each year holds the variant with the best Sharpe ratio so far. "
                + switching,
            ),
            Table(
                "The choice for each year",
                ["Year", "Variant"],
                [[str(one.year), _name(variants, one.variant)] for one in assessment.chosen],
                left=2,
                wide=True,
                folded=True,
            ),
        ]
    return Section("Is the best variant luck?", blocks, "\n".join(verdict(found)))


def _heat_map(assessment: Assessment, variants: pd.DataFrame, keys: Sequence[str]) -> Chart | None:
    if len(keys) < 2:
        return None
    (down, rows), (across, columns) = (pd.factorize(variants[key]) for key in keys)
    sharpes = pd.Series([figures["sharpe"] for figures in assessment.metrics], dtype=float)
    cells = sharpes.groupby([down, across]).median().unstack().to_numpy()
    trace = {
        "type": "heatmap",
        "z": cells,
        "colorscale": RANKED,
        "xgap": 2,
        "ygap": 2,
        "hoverongaps": False,
        "hovertemplate": "Sharpe ratio %{z:.3f}<extra></extra>",
        "colorbar": {"thickness": 10, "outlinewidth": 0},
        "text": [["" if np.isnan(x) else number(x, ".2f").text for x in row] for row in cells],
        "texttemplate": "%{text}" if len(columns) <= 12 else "",
        "textfont": {"color": INK},
    }
    x_axis = named_rows(columns, 16) | {"range": [-0.5, len(columns) - 0.5]}
    return Chart(
        "heat_map",
        "Sharpe ratio by two keys",
        figure(
            [trace],
            min(110 + 36 * len(rows), 700),
            xaxis=x_axis | {"title": {"text": label(keys[1])}},
            yaxis=named_rows(rows) | {"title": {"text": label(keys[0])}},
        ),
        ("Each cell is the median over the other keys. " if variants.shape[1] > 2 else "")
        + "A broad plateau deserves more trust than a lone peak.",
        wide=True,
    )


def _curves(assessment: Assessment, variants: pd.DataFrame) -> Chart:
    leaders, others = assessment.ranking[:_LEADERS], assessment.ranking[_LEADERS:]
    sample = [others[i] for i in evenly(len(others), _MOST_CURVES)]
    faint = {"showlegend": False, "hoverinfo": "skip", "opacity": 0.45}
    curves = [_curve("", assessment.track(variant), GREY, 0.8) | faint for variant in sample]
    curves += [
        _curve(_name(variants, variant), assessment.track(variant), colour(rank), 1.8)
        for rank, variant in enumerate(leaders)
    ]
    rest = "the others" if len(sample) == len(others) else f"{len(sample)} others of every rank"
    return Chart(
        "growth",
        "Growth of 1",
        over_time(curves, ",.2f", 360),
        "The best by Sharpe ratio are in colour" + (f", and {rest} in grey." if others else "."),
        wide=True,
    )


def _table(assessment: Assessment, variants: pd.DataFrame, summary: pd.DataFrame) -> Table:
    ranking, folders = assessment.ranking[:_MOST_ROWS], summary["run"].tolist()
    money = money_columns(summary)
    rows = [
        [
            *variants.loc[variant],
            *(metric(assessment.metrics[variant], name) for name in _COLUMNS),
            *(cells[variant] for cells in money.values()),
            folders[variant][-12:],
        ]
        for variant in ranking
    ]
    return Table(
        "Every variant" if len(ranking) == len(variants) else f"The best {len(ranking):,} variants",
        [*variants.columns, *(METRICS[name][0] for name in _COLUMNS), *money, "Folder ends in"],
        rows,
        "Click a heading to sort. summary.parquet has every metric, over each run's own dates.",
        left=variants.shape[1],
        wide=True,
        sortable=True,
    )
