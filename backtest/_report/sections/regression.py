"""How much of a run's return the factors of `data.factors` explain."""

import pandas as pd

from ....data.internal import counted
from ..._analysis.difference import judged
from ..._analysis.regression import ALPHA, EXPLAINED
from ..._analysis.track import Track
from ..._analysis.wording import cost_basis, period_name, span
from ..._store.stored import StoredRun
from ..._store.tables import FACTOR_REGRESSION
from ..layout.blocks import Chart, Section, Table, number
from ..layout.charts import BLUE, GREY, INK, ORANGE, bars, figure, line, named_rows, over_time
from .evidence import p_cell

_TITLE = "Alpha and factor loadings"
_INTERVAL = 1.96  # standard errors, for 95%


def regression_section(result: StoredRun) -> Section:
    if FACTOR_REGRESSION not in result.files:
        return Section(_TITLE, [])
    terms = result.table("factor_regression").set_index("term")
    sample = result.table("factor_sample").set_index("date")
    loadings, alpha = terms.drop(ALPHA), terms.loc[ALPHA]
    lead = (
        f"The factors explain {number(alpha['r_squared'], '.0%').text} of the variance of the "
        f"returns over cash. They leave an alpha of {number(alpha['estimate'], '.2%').text} a year"
    )
    if pd.notna(p_value := alpha["p_value"]):
        lead += f", {judged(p_value)}"
    blocks = (
        _loading_chart(loadings),
        _path_chart(loadings, sample),
        _table(terms, sample, cost_basis(Track.of(result))),
    )
    return Section(_TITLE, blocks, f"{lead}.")


def _loading_chart(loadings: pd.DataFrame) -> Chart:
    margins = _INTERVAL * loadings["standard_error"].to_numpy()
    trace = bars(
        loadings["estimate"].to_numpy(),
        BLUE,
        y=list(range(len(loadings))),
        error_x={"type": "data", "array": margins, "color": INK, "thickness": 1.2},
        hovertemplate="%{x:.3f}<extra></extra>",
    )
    return Chart(
        "factor_loadings",
        "Loadings",
        figure([trace], max(280, 24 * len(loadings)), yaxis=named_rows(loadings.index), bargap=0.5),
        "The run's return for each unit of a factor's. The whiskers are 95% intervals.",
    )


def _path_chart(loadings: pd.DataFrame, sample: pd.DataFrame) -> Chart:
    whole, fitted = sample[EXPLAINED], sample[loadings.index] @ loadings["estimate"]
    parts = (
        ("Return over cash", whole, BLUE),
        ("From the factors", fitted, GREY),
        ("Left over", whole - fitted, ORANGE),
    )
    lines = [line(name, sample.index, part.cumsum(), shade) for name, part, shade in parts]
    return Chart(
        "factor_alpha",
        "Where the return came from",
        over_time(lines, ",.1%"),
        "Returns are summed, not compounded. Alpha is the mean slope of what is left over.",
    )


def _table(terms: pd.DataFrame, sample: pd.DataFrame, basis: str) -> Table:
    rows = [
        (
            "Alpha a year" if name == ALPHA else name,
            *(
                number(term[column], ".2%" if name == ALPHA else ".3f")
                for column in ("estimate", "standard_error")
            ),
            number(term["t_statistic"], ",.2f"),
            p_cell(term["p_value"]),
            number(term["contribution"], ".2%"),
        )
        for name, term in terms.iterrows()
    ]
    period, lags = period_name(terms["periods_per_year"].iloc[0]), int(terms["lags"].iloc[0])
    caption = (
        f"Least squares on {counted(len(sample), period)}, {span(sample.index)}, {basis}. "
        f"The errors are Newey and West's, with {counted(lags, 'lag')}. The last column adds up "
        "to the mean return over cash."
    )
    header = ["", "Estimate", "Standard error", "t", "p-value", "Return a year"]
    return Table("The regression", header, rows, caption, wide=True)
