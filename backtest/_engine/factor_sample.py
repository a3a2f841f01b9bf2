"""A finished run's returns beside those of `data.factors`, period by period."""

import numpy as np
import pandas as pd

from ...data.internal import Timeline
from ...strategies.internal import FactorReturns, Market
from .._analysis.regression import EXPLAINED, regress, why_not
from .._analysis.track import Track
from .._analysis.wording import period_name
from .._store.stored import StoredRun
from .._store.tables import FACTOR_REGRESSION, FACTOR_SAMPLE, frame_to_parquet

# A longer gap between a file's daily rows is a hole in it, and no holiday.
_LONGEST_GAP = np.timedelta64(7, "D")
# A row or two are lost at each end of any run. A larger share gets a warning.
_WELL_COVERED = 0.9


def regression_files(
    run: StoredRun, factors: FactorReturns, market: Market
) -> tuple[dict[str, bytes], list[str]]:
    """The sample and the regression, and warnings about them."""
    track, dates = Track.of(run), run.returns.index
    own = pd.DataFrame({"return": track.returns, "cash": track.cash}, dates[1:])
    theirs = pd.concat([factors.returns, factors.cash], axis=1)
    is_coarser = factors.timeline.is_coarser_than(market.timeline)
    if is_coarser:
        own = _in_their_periods(own, dates[0], factors, market.timeline)
    else:
        own, theirs = _in_our_bars(
            own, theirs, factors.timeline, market.timeline, market.panel.dates
        )
    cash = own["cash"] if factors.cash is None else theirs[factors.cash.name]
    sample = theirs[factors.returns.columns].copy()
    sample.insert(0, EXPLAINED, own["return"] - cash)
    sample = sample.dropna().rename_axis("date")
    if reason := why_not(sample):
        return {}, [f"the run was not regressed on data.factors, as {reason}"]

    per_year = factors.timeline.per_year if is_coarser else market.periods_per_year
    warnings = []
    if len(sample) + 2 < _WELL_COVERED * len(track.returns) * per_year / market.periods_per_year:
        warnings.append(
            f"data.factors covers only a part of the run: the regression is on {len(sample):,} "
            f"returns, from {sample.index[0]:%Y-%m-%d} to {sample.index[-1]:%Y-%m-%d}"
        )
    if is_coarser and market.timeline.period == "week":
        warnings.append(
            f"weeks do not end with the {period_name(per_year)}s of data.factors, which pulls the "
            "loadings toward zero; daily or weekly factors avoid that"
        )
    files = {
        FACTOR_SAMPLE: frame_to_parquet(sample.reset_index()),
        FACTOR_REGRESSION: frame_to_parquet(regress(sample, per_year).reset_index()),
    }
    return files, warnings


def _in_their_periods(
    own: pd.DataFrame, opening: pd.Timestamp, factors: FactorReturns, bars: Timeline
) -> pd.DataFrame:
    """Compounded into whole periods. After a hole in the file, a row would hold several."""
    timeline, since = factors.timeline, np.datetime64(opening, "D")
    values = timeline.compounded(own, since, exact=bars.period is None)
    lengths = np.diff(timeline.ends).astype(float)
    values[1:][lengths > 1.5 * np.median(lengths)] = np.nan
    return pd.DataFrame(values, factors.returns.index, own.columns)


def _in_our_bars(
    own: pd.DataFrame, theirs: pd.DataFrame, rows: Timeline, bars: Timeline, dates: pd.DatetimeIndex
) -> tuple[pd.DataFrame, pd.DataFrame]:
    values = bars.compounded(theirs, exact=rows.period is None)
    if bars.period is not None and bars.period == rows.period and bars.ends[-1] not in rows.ends:
        values[-1] = np.nan  # the data stops part of the way through its last period
    known = np.flatnonzero(np.isfinite(values).any(axis=1))
    if bars.is_daily and len(known):
        # After the factors' holiday, their next return spans it too.
        growth = (1 + own).cumprod().reindex(dates)
        growth.iloc[dates.get_loc(own.index[0]) - 1] = 1.0
        before = np.r_[max(known[0] - 1, 0), known[:-1]]
        is_hole = (bars.days[known] - bars.days[before] > _LONGEST_GAP) & (known > before + 1)
        before[is_hole] = known[is_hole] - 1
        own = (growth.iloc[known] / growth.to_numpy()[before] - 1)[known > before]
    return own, pd.DataFrame(values, dates, theirs.columns)
