"""What a reader should know before trusting a run's figures, the gravest first."""

from collections.abc import Iterator

import numpy as np

from ...optimizers.internal import listed
from ...strategies.internal import NO_PRICE, REASONS, RISKLESS
from .._store.stored import StoredRun, arrow_table
from .metrics import Metrics
from .tail import tail_of
from .track import columns
from .wording import counted

TROUBLES = {
    "hold": "failed, and the holdings were kept",
    "fallback": "failed, and the fallback was used",
    "turnover_relaxed": "had to exceed max_turnover",
    "above_target": "left the predicted volatility above its target, because of max_turnover",
    "delayed": "could not be made in full on the day, and waited for an asset's next price",
    "incomplete": "could not choose all that [select] asks for",
    "view_left_out": "left out a view on what could not be held",
    "below_fee": "left out trades that were smaller than their fees",
    "below_lot": "left out assets whose targets did not come to a whole lot",
}
_FORECAST_ERROR = 1.25
_MOST_NAMED = 3


def run_cautions(result: StoredRun) -> Iterator[str]:
    """About how the run was made. The warnings on its data are in run.json."""
    config = result.info["config"]
    decisions = columns(result, "rebalances", "status gap proved predicted_volatility unscored")
    if config["data"]["simulated"]:
        yield "The prices are simulated: these figures say nothing about a real market."
    for status, trouble in TROUBLES.items():
        if count := int((decisions["status"] == status).sum()):
            yield f"{count:,} of the rebalances {trouble}; see rebalances.parquet."
    target = config["risk"]["target_volatility"] or np.inf
    forecasts = decisions["predicted_volatility"][decisions["status"] == "within_band"]
    if len(high := forecasts[forecasts > _FORECAST_ERROR * target]):
        yield (
            f"At {counted(len(high), 'rebalance')}, rebalance.band kept holdings whose predicted "
            f"volatility was up to {high.max():.1%}, against a target of {target:.1%}."
        )
    if len(unscored := decisions["unscored"][decisions["unscored"] > 0]):
        most = counted(int(unscored.max()), "asset")
        yield (
            f"At {counted(len(unscored), 'rebalance')}, up to {most} had no score, and could not "
            "be chosen; see events.parquet."
        )
    rows = columns(result, "returns", "cost benchmark traded nav flow")
    if not rows["cost"].any():
        yield "No trading costs were charged, so real returns would be lower."
    if config["rebalance"]["lag"] == 0:
        yield "Trades are made at the close that decided them, which is hard to do in practice."
    limit, has_no_flow = config["constraints"]["max_turnover"], np.nan_to_num(rows["flow"]) == 0
    traded = (rows["traded"][has_no_flow] / rows["nav"][has_no_flow])[1:]
    if limit is not None and traded.any() and traded[traded > 0].mean() > 1.25 * limit:
        yield (
            f"Trades averaged {traded[traded > 0].mean():.2%} of the portfolio, as max_turnover "
            "does not count undoing the drift during the lag. optimizer.cost_weight avoids that."
        )
    unproved = np.isfinite(decisions["gap"]) & ~decisions["proved"].astype(bool)
    if len(gaps := decisions["gap"][unproved]):
        yield (
            f"A heuristic chose the holdings at {counted(len(gaps), 'rebalance')}: its objective "
            f"was at most {gaps.max():.1%} from the best possible."
        )
    if (tail := tail_of(result)) and tail.realised > _FORECAST_ERROR * max(tail.predicted, 0):
        yield (
            f"The realised tail was {tail.realised:.2%}, against a forecast of "
            f"{tail.predicted:.2%} ({tail.title})."
        )
    yield from _event_cautions(result)
    if missing := int(np.isnan(rows["benchmark"][1:]).sum()):
        yield (
            f"The benchmark has no data for {missing:,} of the {len(rows['cost']) - 1:,} periods. "
            "Its figures, and those against it, cover only the dates that it has."
        )


def _event_cautions(result: StoredRun) -> Iterator[str]:
    events = columns(result, "events", "date asset kind detail")
    assets, kinds, details = events["asset"], events["kind"], events["detail"]
    for row in np.flatnonzero(kinds == "depleted"):
        yield f"The run ends on {events['date'][row].astype('datetime64[D]')}, when {details[row]}."
    yield from (f"{detail}." for detail in details[kinds == "flow"])
    held = arrow_table(result, "assets")
    never = list(assets[kinds == "untraded"])
    if "waiting" in held.column_names:
        never += held["asset"].filter(held["waiting"]).to_pylist()
    if never:
        yield (
            f"{counted(len(never), 'trade')} could not be made, as no price came for "
            f"{listed(dict.fromkeys(never))}."
        )
    if len(riskless := assets[details == REASONS[RISKLESS]]):
        yield (
            f"{listed(dict.fromkeys(riskless))} was left out, as a return that never varies has no "
            "risk to model. fixed_weights and equal_weight can hold it."
        )
    resumed = dict(zip(assets[kinds == "resumed"], events["date"][kinds == "resumed"], strict=True))
    unpriced = events["date"][(rows := details == REASONS[NO_PRICE])]
    pairs = zip(assets[rows], unpriced, strict=True)
    if dropped := [asset for asset, day in pairs if resumed.get(asset, day) > day]:
        yield (
            f"A gap in the prices of {listed(dict.fromkeys(dropped))} fell on a decision, which "
            "left it out until the next; see events.parquet."
        )
    if delistings := int((kinds == "delisting").sum()):
        assumed = result.info["config"]["data"]["delisting_return"]
        yield (
            f"The prices of a holding ended {counted(delistings, 'time')}. Each became cash at its "
            f"last value, with an assumed return of {assumed:.0%}"
            + (" unless the data gave its delisting return." if assumed else ".")
        )
    reopened = np.flatnonzero(kinds == "reopened")
    for row in reopened[:_MOST_NAMED]:
        yield f"On {events['date'][row].astype('datetime64[D]')}, {assets[row]} was {details[row]}."
    if len(reopened) > _MOST_NAMED:
        yield f"The same happened {len(reopened) - _MOST_NAMED:,} more times; see events.parquet."
    if (kinds == "benchmark").any():
        yield (
            "The benchmark had no close on the day of the first trade. Until its next close, it is "
            "given the strategy's return."
        )


def figure_cautions(metrics: Metrics) -> Iterator[str]:
    """About what the figures can bear."""
    if metrics["periods"] < 0.98 * metrics["periods_per_year"]:
        yield (
            f"The figures rest on {counted(metrics['periods'], 'period')}, less than a year: "
            "yearly rates are extrapolated."
        )
    sharpe, error = metrics["sharpe"], metrics["sharpe_standard_error"]
    if sharpe is not None and error is not None and abs(sharpe) < 2 * error:
        yield "The Sharpe ratio is within two standard errors of zero, so it may be chance."
    if (ratio := metrics["volatility_ratio"]) is not None and ratio > _FORECAST_ERROR:
        yield f"Realised volatility was {ratio:.2f} times what the risk model predicted."
