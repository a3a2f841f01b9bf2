"""What a reader should know before trusting a run's figures, the gravest first."""

import enum
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...data.internal import counted
from ...optimizers.internal import listed
from ...strategies.internal import NO_PRICE, REASONS, RISKLESS
from .._store.stored import StoredRun, arrow_table
from .metrics import Metrics
from .tail import tail_of
from .track import columns

TROUBLES = {
    "hold": "failed, and the holdings were kept",
    "fallback": "failed, and the fallback was used",
    "turnover_relaxed": "had to exceed max_turnover",
    "above_target": "left the predicted volatility above its target, because of max_turnover",
    "delayed": "could not be made in full on the day, and waited for an asset's next price",
    "incomplete": "could not choose all that [select] asks for",
    "beyond_limit": "broke a constraint, as select.hold_while comes after the weighting",
    "view_left_out": "left out a view on what could not be held",
    "below_fee": "left out trades that were smaller than their fees",
    "below_lot": "left out assets whose targets did not come to a whole lot",
}
# As multiples of a forecast, and of max_turnover.
_FORECAST_ERROR, _OVER_THE_LIMIT = 1.25, 1.25
# A wider gap says little: without a limit on holdings, an index is tracked with no error at all.
_TELLING_GAP = 0.9
_MOST_NAMED = 3


class Harm(enum.IntEnum):
    """What a caution means for the figures. The worst is the lowest."""

    VOID = 0  # they are not those of this strategy on a real market, or not of its whole span
    CHANCE = 1  # they rest on too little, or on other dates than the reader expects
    BAD_DATA = 2
    FLATTERED = 3
    NOT_AS_ASKED = 4
    SLIGHT = 5


class Caution(NamedTuple):
    harm: Harm
    text: str

    def of(self, runs: str) -> "Caution":
        """For a page of several runs, if it concerns only some."""
        return self._replace(text=f"{runs} – {self.text}")


SIMULATED = Caution(
    Harm.VOID, "The prices are simulated: these figures say nothing about a real market."
)
_HARMS = dict.fromkeys(("hold", "fallback"), Harm.VOID)
_HARMS |= dict.fromkeys(("delayed", "below_fee"), Harm.SLIGHT)


def all_cautions(result: StoredRun, metrics: Metrics, *, of_data: bool = True) -> list[Caution]:
    warnings = result.info["data"]["warnings"] if of_data else []
    return [
        *_run_cautions(result),
        *(Caution(Harm.BAD_DATA, f"In the data, {text.rstrip('.')}.") for text in warnings),
        *_figure_cautions(metrics),
    ]


def gravest_first(cautions: Iterable[Caution]) -> list[str]:
    return [text for _, text in sorted(cautions, key=lambda caution: caution.harm)]


def _run_cautions(result: StoredRun) -> Iterator[Caution]:
    """About how the run was made. The warnings on its data are in run.json."""
    config = result.info["config"]
    decisions = columns(result, "rebalances", "status gap proved predicted_volatility unscored")
    if config["data"]["simulated"]:
        yield SIMULATED
    for status, trouble in TROUBLES.items():
        if count := int((decisions["status"] == status).sum()):
            yield Caution(
                _HARMS.get(status, Harm.NOT_AS_ASKED),
                f"{count:,} of the rebalances {trouble}; see rebalances.parquet.",
            )
    target = config["risk"]["target_volatility"] or np.inf
    forecasts = decisions["predicted_volatility"][decisions["status"] == "within_band"]
    if len(high := forecasts[forecasts > _FORECAST_ERROR * target]):
        yield Caution(
            Harm.NOT_AS_ASKED,
            f"At {counted(len(high), 'rebalance')}, rebalance.band kept holdings whose predicted "
            f"volatility was up to {high.max():.1%}, against a target of {target:.1%}.",
        )
    if len(unscored := decisions["unscored"][decisions["unscored"] > 0]):
        most = counted(int(unscored.max()), "asset")
        yield Caution(
            Harm.SLIGHT,
            f"At {counted(len(unscored), 'rebalance')}, up to {most} had no score, and could not "
            "be chosen; see events.parquet.",
        )
    rows = columns(result, "returns", "cost benchmark traded nav flow")
    if not rows["traded"].any():
        yield Caution(
            Harm.VOID,
            "Nothing was ever bought, so these are the figures of cash. If constraints.net allows "
            "a sum of 0, holding nothing has the least risk.",
        )
    elif not rows["cost"].any():
        yield Caution(
            Harm.FLATTERED, "No trading costs were charged, so real returns would be lower."
        )
    if config["rebalance"]["lag"] == 0:
        yield Caution(
            Harm.FLATTERED,
            "Trades are made at the close that decided them, which is hard to do in practice.",
        )
    limit = config["constraints"]["max_turnover"]
    has_no_flow = (np.nan_to_num(rows["flow"]) == 0) & (rows["nav"] > 0)
    traded = (rows["traded"][has_no_flow] / rows["nav"][has_no_flow])[1:]
    if limit is not None and traded.any() and traded[traded > 0].mean() > _OVER_THE_LIMIT * limit:
        yield Caution(
            Harm.NOT_AS_ASKED,
            f"Trades averaged {traded[traded > 0].mean():.2%} of the portfolio, as max_turnover "
            "does not count undoing the drift during the lag. optimizer.cost_weight avoids that.",
        )
    unproved = np.isfinite(decisions["gap"]) & ~decisions["proved"].astype(bool)
    if len(gaps := decisions["gap"][unproved]):
        yield Caution(
            Harm.SLIGHT,
            f"A heuristic chose the holdings at {counted(len(gaps), 'rebalance')}"
            + (
                f": its objective was at most {gaps.max():.1%} from the best possible."
                if gaps.max() < _TELLING_GAP
                else ", and better choices may exist."
            ),
        )
    if (tail := tail_of(result)) and tail.realised > _FORECAST_ERROR * max(tail.predicted, 0):
        yield Caution(
            Harm.FLATTERED,
            f"The realised tail was {tail.realised:.2%}, against a forecast of "
            f"{tail.predicted:.2%} ({tail.title}).",
        )
    yield from _event_cautions(result)
    if missing := int(np.isnan(rows["benchmark"][1:]).sum()):
        yield Caution(
            Harm.NOT_AS_ASKED,
            f"The benchmark has no data for {missing:,} of the {len(rows['cost']) - 1:,} periods. "
            "Its figures, and those against it, cover only the dates that it has.",
        )


def _event_cautions(result: StoredRun) -> Iterator[Caution]:
    events = columns(result, "events", "date asset kind detail")
    assets, kinds, details = events["asset"], events["kind"], events["detail"]
    for row in np.flatnonzero(kinds == "depleted"):
        yield Caution(
            Harm.VOID,
            f"The run ends on {events['date'][row].astype('datetime64[D]')}, when {details[row]}.",
        )
    yield from (Caution(Harm.NOT_AS_ASKED, f"{x}.") for x in details[kinds == "flow"])
    held = arrow_table(result, "assets")
    never = list(assets[kinds == "untraded"])
    if "waiting" in held.column_names:
        never += held["asset"].filter(held["waiting"]).to_pylist()
    if never:
        yield Caution(
            Harm.NOT_AS_ASKED,
            f"{counted(len(never), 'trade')} could not be made, as no price came for "
            f"{listed(dict.fromkeys(never))}.",
        )
    if len(riskless := assets[details == REASONS[RISKLESS]]):
        yield Caution(
            Harm.NOT_AS_ASKED,
            f"{listed(dict.fromkeys(riskless))} was left out, as a return that never varies has no "
            "risk to model. fixed_weights and equal_weight can hold it.",
        )
    resumed = dict(zip(assets[kinds == "resumed"], events["date"][kinds == "resumed"], strict=True))
    unpriced = events["date"][(rows := details == REASONS[NO_PRICE])]
    pairs = zip(assets[rows], unpriced, strict=True)
    if dropped := [asset for asset, day in pairs if resumed.get(asset, day) > day]:
        yield Caution(
            Harm.SLIGHT,
            f"A gap in the prices of {listed(dict.fromkeys(dropped))} fell on a decision, which "
            "left it out until the next; see events.parquet.",
        )
    if delistings := int((kinds == "delisting").sum()):
        assumed = result.info["config"]["data"]["delisting_return"]
        yield Caution(
            Harm.NOT_AS_ASKED,
            f"The prices of a holding ended {counted(delistings, 'time')}. Each became cash at its "
            f"last value, with an assumed return of {assumed:.0%}"
            + (" unless the data gave its delisting return." if assumed else "."),
        )
    reopened = np.flatnonzero(kinds == "reopened")
    for row in reopened[:_MOST_NAMED]:
        yield Caution(
            Harm.NOT_AS_ASKED,
            f"On {events['date'][row].astype('datetime64[D]')}, {assets[row]} was {details[row]}.",
        )
    if len(reopened) > _MOST_NAMED:
        yield Caution(
            Harm.NOT_AS_ASKED,
            f"The same happened {len(reopened) - _MOST_NAMED:,} more times; see events.parquet.",
        )
    if (kinds == "benchmark").any():
        yield Caution(
            Harm.SLIGHT,
            "The benchmark had no close on the day of the first trade. Until its next close, it is "
            "given the strategy's return.",
        )


def _figure_cautions(metrics: Metrics) -> Iterator[Caution]:
    """About what the figures can bear."""
    if metrics["periods"] < 0.98 * metrics["periods_per_year"]:
        yield Caution(
            Harm.CHANCE,
            f"The figures rest on {counted(metrics['periods'], 'period')}, less than a year: "
            "yearly rates are extrapolated.",
        )
    sharpe, error = metrics["sharpe"], metrics["sharpe_standard_error"]
    if sharpe is not None and error is not None and abs(sharpe) < 2 * error:
        yield Caution(
            Harm.CHANCE,
            "The Sharpe ratio is within two standard errors of zero, so it may be chance.",
        )
    if (ratio := metrics["volatility_ratio"]) is not None and ratio > _FORECAST_ERROR:
        yield Caution(
            Harm.FLATTERED,
            f"Realised volatility was {ratio:.2f} times what the risk model predicted.",
        )
