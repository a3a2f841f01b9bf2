"""An account in money: its value against what was paid in, for one run or several."""

from collections.abc import Sequence
from typing import Any

from ..._analysis.metrics import Metrics
from ..._analysis.money import Money, money_metrics
from ..._analysis.track import Track
from ..._analysis.wording import benchmark_name, currency_of, money_rows
from ..._store.stored import StoredRun
from ..layout.blocks import Chart, Section, Table, number
from ..layout.charts import BLUE, GREY, INK, colour, label, line, over_time

_DOTS = "A dotted line is the money paid in, less withdrawals."
_MEANING = (
    "The money-weighted return is what a spreadsheet's XIRR gives for the same payments. All other "
    "returns are time-weighted: money that is paid in or out is no profit or loss."
)


def money_section(result: StoredRun, metrics: Metrics, track: Track) -> Section:
    if not (rows := money_rows(metrics)):
        return Section("Money", [])
    own, other = Money.of(result, track), benchmark_name(result)
    traces = [line("Strategy", own.dates, own.values, BLUE), _paid_in(own)]
    if theirs := own.in_benchmark(track):
        traces.append(line(other, theirs.dates, theirs.values, GREY, 1.2))
    table = Table(
        _titled("The account", [result]),
        ["", "Strategy", other][: len(traces)],
        [[title, *map(_with_minus, texts)][: len(traces)] for title, *texts in rows],
        _MEANING,
    )
    caption = f"{other} gets the same deposits and withdrawals." if theirs else ""
    chart = _chart(traces, [result], caption) if own.flows.any() else None
    return Section("Money", [chart, table])


def money_sentence(result: StoredRun, metrics: Metrics) -> str:
    """For the top of the report. It is empty unless money was paid in or out."""
    if not metrics["net_flows"]:
        return ""
    if metrics["depleted"]:
        return f" The money ran out on {metrics['depleted']}."
    capital, flows = result.info["config"]["capital"], metrics["net_flows"]
    way = "paid in later" if flows > 0 else "taken out"
    return (
        f" With {capital:,.0f} at the start and {abs(flows):,.0f} {way}, the account ended at "
        f"{metrics['final_value']:,.0f} {currency_of(result)}".rstrip()
        + "."
    )


def money_comparison(
    names: Sequence[str], results: Sequence[StoredRun], tracks: Sequence[Track]
) -> Section:
    """`tracks` are the whole runs, since an account's value depends on all that came before."""
    accounts = [Money.of(result, track) for result, track in zip(results, tracks, strict=True)]
    if not any(account.flows.any() for account in accounts):
        return Section("Money", [])
    traces = [line(names[i], x.dates, x.values, colour(i)) for i, x in enumerate(accounts)]
    longest = max(accounts, key=lambda account: len(account.dates))
    if all(x.is_paid_as(longest) for x in accounts):
        traces.append(_paid_in(longest))
    else:
        traces += [
            _paid_in(x, colour(i)) | {"name": label(f"Paid in: {names[i]}"), "showlegend": False}
            for i, x in enumerate(accounts)
        ]
    rows = []
    for name, result, track in zip(names, results, tracks, strict=True):
        figures, capital = money_metrics(result, track), result.info["config"]["capital"]
        spec = ",.0f" if max(capital, figures["final_value"]) > 1000 else ",.2f"
        rows.append(
            [
                f"{name}, in {currency}" if (currency := currency_of(result)) else name,
                figures["depleted"] or "no",
                number(capital, spec),
                *(number(figures[key], spec) for key in ("net_flows", "final_value")),
                number(figures["money_weighted_return"], ",.2%"),
            ]
        )
    header = ["Run", "Ran out", "Capital", "Net flows", "Final value", "Money-weighted"]
    table = Table("Over each run's own dates", header, rows, _MEANING, left=2, wide=True)
    return Section("Money", [_chart(traces, results, _DOTS, wide=True), table])


def _paid_in(account: Money, shade: str = INK) -> dict[str, Any]:
    name = "Paid in" if (account.flows >= 0).all() else "Paid in, less withdrawals"
    return line(name, account.dates, account.paid_in, shade, 1.2, dash="dot", shape="hv")


def _chart(
    traces: list[dict[str, Any]], results: Sequence[StoredRun], caption: str, wide: bool = False
) -> Chart:
    drawn = over_time(traces, ",.0f" if traces[0]["y"].max() > 1000 else ",.2f", rangemode="tozero")
    title = _titled("Value against the money paid in", results)
    return Chart("value", title, drawn, caption, wide=wide)


def _titled(title: str, results: Sequence[StoredRun]) -> str:
    first, *others = {currency_of(result) for result in results}
    return f"{title}, in {first}" if first and not others else title


def _with_minus(text: str) -> str:
    return f"−{text[1:]}" if text.startswith("-") else text
