"""A portfolio's figures and largest weights, as a notebook or a terminal shows them."""

import html
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_MOST_ROWS = 15


class Display(NamedTuple):
    """`columns` hold a fraction for each asset, and the first is the weights."""

    title: str
    figures: Mapping[str, str]
    columns: Mapping[str, Any]

    def as_text(self) -> str:
        figures, largest, note = self._parts()
        parts = (self.title, figures.to_string(header=False), largest.to_string(), note)
        return "\n\n".join(parts)

    def as_html(self) -> str:
        figures, largest, note = self._parts()
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><h3>{html.escape(self.title)}</h3>'
            f"{figures.to_html(header=False, border=0)}{largest.to_html(border=0)}"
            f"<p>{note}</p></div>"
        )

    def _parts(self) -> tuple[pd.DataFrame, pd.DataFrame, str]:
        weights = pd.Series(next(iter(self.columns.values())))
        sizes = weights.abs().to_numpy()
        held = np.count_nonzero(sizes)
        order = np.argsort(-sizes, kind="stable")[: min(max(held, 1), _MOST_ROWS)]
        largest = pd.DataFrame(
            {
                title: [f"{x:.2%}" for x in np.asarray(values)[order]]
                for title, values in self.columns.items()
            },
            weights.index[order].map(str),
        )
        note = f"Assets held: {held:,} of {len(weights):,}."
        if held > _MOST_ROWS:
            note += f" These are the {_MOST_ROWS} largest, and .weights has them all."
        return pd.Series(self.figures).to_frame(), largest.rename_axis(None), note
