"""Least squares of a run's returns over cash on factor returns, with Newey-West errors."""

import math

import numpy as np
import pandas as pd

from ...data.internal import counted
from ...optimizers.internal import listed
from .._store.stored import StoredRun, arrow_table
from .._store.tables import FACTOR_REGRESSION

EXPLAINED = "excess_return"
ALPHA = "alpha"
# Newey-West errors are a large-sample result. With fewer rows to spare they mean nothing.
_SPARE_ROWS = 10
# Of the singular values of columns of unit length. Files are rounded to about this.
_DEPENDENT = 1e-6


def why_not(sample: pd.DataFrame) -> str:
    """Why there can be no regression, or nothing if there can."""
    if len(sample) < (needed := sample.shape[1] + _SPARE_ROWS):
        return (
            f"they have {counted(len(sample), 'whole period')} in common, and {needed} are needed"
        )
    design = _design(sample)
    scaled = design / np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    _, sizes, directions = np.linalg.svd(scaled, full_matrices=False)
    if sizes[-1] > _DEPENDENT:
        return ""
    names = sample.columns[1:][np.abs(directions[-1, 1:]) > 0.01]
    fault = "never varies" if len(names) == 1 else "cannot be told apart"
    return f"{listed(names)} {fault}; choose among them with data.factors.columns"


def regress(sample: pd.DataFrame, periods_per_year: float) -> pd.DataFrame:
    """A row for alpha, which is for a year, and one for each factor's loading.

    `sample` has the returns to explain, and then the factors. A term's `contribution` is its part
    of the mean return for a year. The last three columns are the same in every row.
    """
    design, explained = _design(sample), sample[EXPLAINED].to_numpy()
    inverse = np.linalg.pinv(design)
    estimates = inverse @ explained
    residuals = explained - design @ estimates
    # Each period's effect on each estimate. Those of nearby periods may go together.
    effects = inverse * residuals
    lags = int(4 * (len(sample) / 100) ** (2 / 9))  # Newey and West (1994)
    variances = (effects * effects).sum(axis=1)
    for lag in range(1, lags + 1):
        variances += 2 * (1 - lag / (lags + 1)) * (effects[:, lag:] * effects[:, :-lag]).sum(axis=1)
    errors, scale = np.sqrt(variances), np.r_[periods_per_year, np.ones(len(estimates) - 1)]
    with np.errstate(all="ignore"):
        r_squared = 1 - residuals.var() / explained.var()
        # In an exact fit, an estimate over its error is one rounding error over another.
        t = estimates / errors if r_squared < 1 - _DEPENDENT**2 else np.full(len(errors), np.nan)
    return pd.DataFrame(
        {
            "estimate": estimates * scale,
            "standard_error": errors * scale,
            "t_statistic": t,
            "p_value": [math.erfc(abs(value) / math.sqrt(2)) for value in t],
            "contribution": estimates * design.mean(axis=0) * periods_per_year,
            "r_squared": r_squared,
            "lags": lags,
            "periods_per_year": float(periods_per_year),
        },
        pd.Index([ALPHA, *sample.columns[1:]], name="term"),
    )


def regression_metrics(result: StoredRun) -> dict[str, float | None]:
    if FACTOR_REGRESSION not in result.files:
        return {}
    alpha = arrow_table(result, "factor_regression").slice(0, 1).to_pylist()[0]
    return {
        "factor_alpha": alpha["estimate"],
        "factor_alpha_standard_error": alpha["standard_error"],
        "factor_alpha_p_value": alpha["p_value"],
        "factor_r_squared": alpha["r_squared"],
    }


def _design(sample: pd.DataFrame) -> np.ndarray:
    return np.column_stack([np.ones(len(sample)), sample.to_numpy(float)[:, 1:]])
