"""The part of a comparison that says which differences may be chance."""

from collections.abc import Sequence

import numpy as np

from ..._analysis.bootstrap import FEWEST_PERIODS
from ..._analysis.difference import SIGNIFICANT, comparison, in_words
from ..._analysis.track import Track
from ..layout.blocks import Cell, Section, Table, number

_TITLE = "Are the differences more than chance?"
_MOST_IN_WORDS = 3


def difference_section(names: Sequence[str], tracks: Sequence[Track]) -> Section:
    """The first run against each of the others. The tracks are on the same dates."""
    first, others = tracks[0], names[1:]
    if len(first.returns) < FEWEST_PERIODS:
        caption = f"The runs share fewer than {FEWEST_PERIODS} returns, which is too few to tell."
        return Section(_TITLE, [Table("No test was made", [], [], caption, wide=True)])
    found = [
        comparison(
            np.array([first.returns, other.returns]),
            np.array([first.cash, other.cash]),
            first.periods_per_year,
        )
        for other in tracks[1:]
    ]
    rows = [
        (
            name,
            number(one.sharpe_difference, ".2f"),
            *_p_cells(one.sharpe_p_value),
            number(one.volatility_ratio, ".3f"),
            *_p_cells(one.volatility_p_value),
        )
        for name, one in zip(others, found, strict=True)
    ]
    caption = (
        "A p-value is how often a gap as large would be seen between two runs that are truly "
        "equal. Below 0.05 is the usual bar. A higher one does not show that they are equal: "
        "Sharpe ratios can take decades to tell apart."
    )
    if len(others) > 1:
        caption += (
            f" Among {len(others)} comparisons, chance has {len(others)} tries; a bar of "
            f"{SIGNIFICANT / len(others):.2g} allows for that."
        )
    tested = ("p-value", "Chance?")
    header = ["Against", "Sharpe ratio, difference", *tested, "Volatility, ratio", *tested]
    paragraphs = (
        " ".join(in_words(one, names[0], name))
        for name, one in zip(others[:_MOST_IN_WORDS], found, strict=False)
    )
    table = Table(f"{names[0]} against each other run", header, rows, caption, wide=True)
    return Section(_TITLE, [table], "\n".join(paragraphs))


def p_cell(p_value: float) -> Cell:
    return Cell("< 0.001", p_value) if p_value < 0.001 else number(p_value, ".3f")


def _p_cells(p_value: float) -> tuple[Cell, str]:
    finding = "Unlikely" if p_value < SIGNIFICANT else "May be"
    return p_cell(p_value), "" if np.isnan(p_value) else finding
