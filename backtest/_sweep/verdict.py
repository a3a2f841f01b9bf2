"""A sweep's results in words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from ...data.internal import counted
from .._analysis.cautions import SIMULATED, Caution, Harm, all_cautions, gravest_first
from .._analysis.wording import METRICS, shown
from .._report.layout.blocks import Table
from .._store.stored import StoredRun
from .grid import label
from .money import money_cautions, money_columns
from .store import RANKED_BY

MOST_ROWS = 10
_CONFIDENT = 0.95
# Probabilities of overfitting. With no skill it is 0.5.
_LASTING, _DOUBTFUL = 0.1, 0.3


def tally(summary: pd.DataFrame) -> str:
    ran, failed = ((summary["status"] == status).sum() for status in ("ok", "failed"))
    return f"{counted(len(summary), 'combination')}: {ran:,} ran, {failed:,} failed"


def leaders(summary: pd.DataFrame, keys: Sequence[str], statistics: Mapping[str, Any]) -> Table:
    finished, prefix = summary[summary["status"] == "ok"], ""
    title = "The runs have too few dates in common to be ranked. Over their own dates"
    if statistics:
        finished, prefix = finished.sort_values("rank"), "common_"
        title = f"Over the common dates, {statistics['start']} to {statistics['end']}"
    money = money_columns(finished[:MOST_ROWS])
    rows = [
        [label(row[key]) for key in keys]
        + [shown(row[prefix + name], METRICS[name][1]) for name in RANKED_BY]
        + [cells[position].text.replace("−", "-") for cells in money.values()]
        for position, row in enumerate(finished[:MOST_ROWS].to_dict("records"))
    ]
    header = [*keys, *(METRICS[name][0] for name in RANKED_BY), *money]
    caption = f"These are {MOST_ROWS} of {len(finished):,}." if len(finished) > MOST_ROWS else ""
    return Table(title, header, rows, caption, left=len(keys))


def sweep_cautions(summary: pd.DataFrame, leader: StoredRun | None) -> list[str]:
    """The gravest first, with those of the run that a reader is likeliest to pick."""
    found = [Caution(Harm.VOID, text) for text in money_cautions(summary)]
    if len(errors := summary["error"].dropna()):
        text = f"{counted(len(errors), 'combination')} failed. The first error: {errors.iloc[0]}"
        found.append(Caution(Harm.NOT_AS_ASKED, text))
    whose = "The best variant" if summary["rank"].notna().any() else "The first variant"
    for caution in all_cautions(leader, leader.metrics) if leader else ():
        is_of_all = caution == SIMULATED or caution.harm == Harm.BAD_DATA
        found.append(caution if is_of_all else caution.of(whose))
    return gravest_first(found)


def verdict(statistics: Mapping[str, Any]) -> list[str]:
    parts = [_skill(statistics)]
    if not 1 < statistics["tied_for_best"] == statistics["variants"]:
        parts += [_overfitting(statistics), _walk_forward(statistics)]
    return [text for part in parts if (text := " ".join(part))]


def _skill(found: Mapping[str, Any]) -> Iterator[str]:
    if found["variants"] < 2:
        return
    best, settings = found["best_sharpe"], found["best_settings"]
    if best is not None and (tied := found["tied_for_best"]) > 1:
        yield f"{tied} variants share the best Sharpe ratio, {best:.2f}. The first has {settings}."
    elif best is not None:
        yield f"The best Sharpe ratio is {best:.2f}, with {settings}."
    ratio, deflated = found["best_active_sharpe"], found["deflated_active_sharpe"]
    if deflated is None:
        yield "No variant can be told from its benchmark, so skill was not tested."
        return
    if ratio <= 0:
        yield "No variant earned more than the benchmark on average."
    elif found["best_active"] == found["best"]:
        yield f"It also does best against the benchmark, with an information ratio of {ratio:.2f}."
    else:
        yield (
            f"Against the benchmark the best is {found['best_active_settings']}, with an "
            f"information ratio of {ratio:.2f}."
        )
    finding = (
        "That lead is unlikely to be luck alone"
        if deflated >= _CONFIDENT
        else "There is no evidence of skill, and the best result may well be luck"
    )
    yield (
        f"{finding}: the deflated Sharpe ratio of the returns over the benchmark's is "
        f"{deflated:.1%}, where {_CONFIDENT:.0%} is the usual bar."
    )


def _overfitting(found: Mapping[str, Any]) -> Iterator[str]:
    if (chance := found["overfitting_probability"]) is None:
        return
    if chance <= _LASTING:
        finding = "the best variant's lead over the others tends to last"
    elif chance <= _DOUBTFUL:
        finding = "the best variant's lead over the others is doubtful"
    else:
        finding = "treat the best variant's lead over the others as luck"
    yield f"The probability of backtest overfitting is {chance:.0%}: {finding}."


def _walk_forward(found: Mapping[str, Any]) -> Iterator[str]:
    chosen, hindsight = found["walk_forward_sharpe"], found["hindsight_sharpe"]
    if chosen is not None and hindsight is not None:
        costs = (
            "after the cost of switching"
            if found.get("walk_forward_has_costs")
            else "with no costs"
        )
        yield (
            f"Choosing each year from the past alone gave a Sharpe ratio of {chosen:.2f} "
            f"{costs if found['walk_forward'] else 'before the cost of switching'}, against "
            f"{hindsight:.2f} for the best in hindsight over the same years."
        )
    if note := found["walk_forward_note"]:
        yield note
