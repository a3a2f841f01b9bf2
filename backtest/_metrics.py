"""The figures of metrics.json."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from ._result import Result


def measure(result: "Result") -> dict[str, Any]:
    rows, periods = result.table("returns"), result.info["data"]["periods_per_year"]
    growth = np.r_[1.0, np.cumprod(1 + rows["return"].to_numpy())]
    # The first row takes no time, so its cost joins the first period.
    returns = growth[2:] / np.r_[1.0, growth[2:-1]] - 1
    excess = returns - rows["cash_return"].to_numpy()[1:]
    years = (rows["date"].iloc[-1] - rows["date"].iloc[0]).days / 365.25
    with np.errstate(all="ignore"):
        spread = returns.std(ddof=1) if len(returns) > 1 else np.nan
        figures = {
            "cagr": growth[-1] ** np.divide(1, years) - 1,
            "volatility": spread * periods**0.5,
            "sharpe": excess.mean() / spread * periods**0.5,
            "sortino": excess.mean() / np.mean(np.minimum(excess, 0) ** 2) ** 0.5 * periods**0.5,
            "max_drawdown": (growth / np.maximum.accumulate(growth)).min() - 1,
        }
    return {name: float(x) if math.isfinite(x) else None for name, x in figures.items()}
