"""The files of a vendor's factor model, checked and aligned on the panel."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...data import DataError
from ...data.internal import read_by_factor
from ...optimizers.internal import Array, listed
from .._estimates.factors.given import COVARIANCE, EXPOSURES, SPECIFIC
from .._market.market import Market
from .._schema.data import SideFile
from .side_files import SideFiles

# As a share of the largest variance: what printing a matrix to a few digits can do to it.
_ROUNDING = 1e-5
# No usual asset has a volatility of 400%, and models are not wrong by a factor of three.
_MOST_VARIANCE, _OTHER_UNITS = 16.0, 3.0


def factor_tables(
    named: dict[str, SideFile], files: SideFiles, market: Market, members: NDArray[np.bool_] | None
) -> dict[str, pd.DataFrame]:
    """`named` has the files by their keys in [estimator]."""
    key, file = list(named.items())[-1]
    exposures = _exposures(named["exposures"], files)
    covariance = _covariance(named["factor_covariance"], files, list(exposures))
    specific = _specific_variance(file, files, f"estimator.{key}")
    has_returns = ~np.isnan(market.panel.returns)
    is_wanted = (has_returns if members is None else has_returns & members).any(axis=0)
    for name, table in (("exposures", next(iter(exposures.values()))), (key, specific)):
        if (missing := is_wanted & table.iloc[-1].isna().to_numpy()).any():
            raise DataError(
                f"estimator.{name} has nothing for {listed(files.assets[missing])}; "
                "add the rows, or name those assets in data.exclude"
            )
    last = np.column_stack([table.iloc[-1] for table in exposures.values()])
    common = ((last @ covariance.iloc[-1].to_numpy().reshape(len(exposures), -1)) * last).sum(
        axis=1
    )
    files.warnings += _unit_warnings(common + specific.iloc[-1].to_numpy(), market)
    tables = {EXPOSURES + name: table for name, table in exposures.items()}
    return tables | {COVARIANCE: covariance, SPECIFIC: specific}


def _exposures(file: SideFile, files: SideFiles) -> dict[str, pd.DataFrame]:
    """An empty cell is 0. An asset's row holds until its next."""
    rows = files.noted(read_by_factor(file.path, "asset", file.options)).dropna(how="all")
    if rows.empty:
        raise DataError("estimator.exposures has no numbers; check the file")
    # A group's column is left empty for those outside it. Other gaps may be values that were lost.
    gaps = rows.isna()
    is_sparse = rows.ne(0).all() & gaps.mean().between(0.5, 1, "left")
    if (doubtful := gaps.loc[:, gaps.any() & ~is_sparse]).size:
        assets = rows.index.get_level_values(-1)[doubtful.any(axis=1)].unique()
        files.warnings.append(
            f"estimator.exposures has no value of {listed(doubtful.columns)} for {listed(assets)}; "
            "it is taken as 0"
        )
    # Row numbers stand in for the rows, so that the names are matched, and reported, only once.
    numbers = pd.Series(np.arange(len(rows), dtype=float), rows.index)
    wide = numbers.unstack().sort_index() if rows.index.nlevels > 1 else numbers.to_frame().T
    wide = files.aligned(wide, "estimator.exposures", with_values=False).ffill()
    values = np.vstack([rows.fillna(0.0).to_numpy(), np.full(rows.shape[1], np.nan)])
    places = wide.fillna(-1).to_numpy().astype(int)
    return {
        name: pd.DataFrame(values[places, column], wide.index, wide.columns, copy=False)
        for column, name in enumerate(rows.columns)
    }


def _covariance(file: SideFile, files: SideFiles, factors: list[str]) -> pd.DataFrame:
    rows = files.noted(read_by_factor(file.path, "factor", file.options))
    spelt = {name.casefold(): name for name in factors}
    if len(spelt) == len(factors):
        respelt = rows.rename(columns=lambda name: spelt.get(name.casefold(), name))
        last = rows.index.nlevels - 1
        respelt = respelt.rename(lambda name: spelt.get(name.casefold(), name), level=last)
        rows = respelt if respelt.index.is_unique and respelt.columns.is_unique else rows
    if extra := [name for name in rows.columns if name not in factors]:
        files.warnings.append(
            f"{COVARIANCE} has factors that estimator.exposures lacks: {listed(extra)}; "
            "no asset is exposed to them"
        )
    pairs = [f"{one} and {other}" for one in factors for other in factors]
    if rows.index.nlevels == 1:
        return pd.DataFrame([_matrix(rows, factors, COVARIANCE)], columns=pairs)
    matrices = {
        day: _matrix(block.droplevel(0), factors, f"{COVARIANCE} on {day:%Y-%m-%d}")
        for day, block in rows.groupby(level=0)
    }
    return pd.DataFrame(np.array(list(matrices.values())), pd.DatetimeIndex(matrices), pairs)


def _matrix(rows: pd.DataFrame, factors: list[str], what: str) -> Array:
    """Row after row, in the order of `factors`. One triangle is enough."""
    names, matrix = np.array(factors), rows.reindex(index=factors, columns=factors).to_numpy()
    if (absent := np.isnan(matrix.diagonal())).any():
        strangers = rows.index.union(rows.columns).difference(factors)
        raise DataError(
            f"{what} has no variance for {listed(names[absent])}; give a row and a column for each "
            "factor, spelt as in estimator.exposures, with a number where they meet"
            + (f". It has {listed(strangers)}" if len(strangers) else "")
        )
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    tolerance = _ROUNDING * np.abs(matrix.diagonal()).max()
    for i, j in np.argwhere(~(np.abs(matrix - matrix.T) <= tolerance))[:1]:
        found = "no value" if np.isnan(matrix[i, j]) else f"{matrix[i, j]:g} and {matrix[j, i]:g}"
        raise DataError(f"{what} has {found} for {names[i]} with {names[j]}; give it one value")
    matrix = (matrix + matrix.T) / 2
    variances, directions = np.linalg.eigh(matrix)
    if variances[0] < -tolerance:
        parts = np.abs(directions[:, 0])
        culprits = [names[i] for i in np.argsort(-parts) if parts[i] > parts.max() / 4]
        raise DataError(
            f"{what} is indefinite, and not positive semidefinite: it gives a mix of "
            f"{listed(culprits)} a variance of {variances[0]:.3g}; check those rows"
        )
    return np.asarray(matrix.ravel())


def _specific_variance(file: SideFile, files: SideFiles, key: str) -> pd.DataFrame:
    table = files.by_asset(file, "value", key).dropna(how="all").ffill()
    if table.empty:
        raise DataError(f"{key} has no value for any asset of the data; check the file")
    if (unusable := (table <= 0).any()).any():
        raise DataError(f"{key} must be above 0, and is not for {listed(files.assets[unusable])}")
    is_volatility = key.endswith("volatility")
    variances = table**2 if is_volatility else table.copy()
    if variances.iloc[-1].median() > _MOST_VARIANCE:
        remedy = 'or add units = "percent"' if is_volatility else "so that 20% squared is 0.04"
        raise DataError(
            f"{key}: a usual value is {table.iloc[-1].median():g}; write decimals, {remedy}"
        )
    return variances


def _unit_warnings(variances: Array, market: Market) -> list[str]:
    realised = pd.DataFrame(market.panel.returns).var().to_numpy() * market.periods_per_year
    if not (known := (realised > 0) & (variances > 0)).any():
        return []
    modelled, seen = (np.median(one[known]) ** 0.5 for one in (variances, realised))
    if 1 / _OTHER_UNITS < modelled / seen < _OTHER_UNITS:
        return []
    return [
        f"the files of [estimator] give a usual asset a volatility of {modelled:,.1%}, and its "
        f"returns show {seen:.1%}; check that they are decimals, and for a year"
    ]
