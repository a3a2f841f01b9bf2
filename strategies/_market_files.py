"""Read the files that a strategy names, and align them on its panel."""

import numpy as np
import pandas as pd

from ..data import ReturnPanel, read_panel
from ..data._calendar import periods_per_year
from ._data_section import DataSection
from ._errors import ConfigError
from ._market import Market
from ._strategy import Settings


def load_panel(data: DataSection, frame: pd.DataFrame | None = None) -> ReturnPanel:
    source = data.path if frame is None else frame
    if source is None:
        raise ConfigError('data.path is required: add path = "prices.csv" under [data]')
    return read_panel(source, data.kind, start=data.start, end=data.end)


def load_market(
    settings: Settings, frame: pd.DataFrame | None = None, panel: ReturnPanel | None = None
) -> Market:
    """`frame` takes the place of data.path, and `panel` is its result if it was read already."""
    data, length = settings.data, settings.window.length
    panel = panel or load_panel(data, frame)
    if length > len(panel.dates):
        raise ConfigError(
            f"window.length = {length} is longer than the data, which has "
            f"{len(panel.dates)} returns; shorten the window, or supply more history"
        )
    # Only the first window's dates count, so that later rows cannot change an earlier result.
    frequency = data.periods_per_year or periods_per_year(panel.dates[:length])
    return Market(
        panel=panel,
        source="a DataFrame" if frame is not None or data.path is None else data.path.name,
        periods_per_year=frequency,
        cash_returns=np.zeros(len(panel.dates)),
    )
