"""Factor returns to explain a finished run by. No decision reads them."""

from typing import NamedTuple

import pandas as pd

from ...data.internal import Timeline


class FactorReturns(NamedTuple):
    """By the file's own dates. `cash` is its column RF, if it has one."""

    returns: pd.DataFrame
    cash: pd.Series | None
    timeline: Timeline
