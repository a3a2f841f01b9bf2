"""A run's settings in words. A key that has no wording of its own is shown as it was set."""

from collections.abc import Iterator, Mapping
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

from .._result import Result
from .._wording import counted, has_own_benchmark

_KINDS = {
    "pca": "Principal components",
    "sample": "Sample covariance",
    "adaptive": "Adaptive factor model",
    "min_variance": "Minimum variance",
    "mean_variance": "Mean-variance",
    "max_sharpe": "Maximum Sharpe ratio",
}
_IN_PERCENT = {
    *("min_weight", "max_weight", "min_holding", "min", "max", "max_turnover", "max_gross", "band"),
    *("min_return", "target_return", "target_volatility", "max_tracking_error", "max_leverage"),
    *("borrow", "cash_rate", "delisting_return"),
}


def assumptions(result: Result) -> list[tuple[str, str]]:
    """What was run, on what data, with which assumptions: every key that is not at its default."""
    info = result.info
    config, data, chosen = info["config"], info["data"], flattened(info["chosen"])

    def words(table: str, opening: str, *said: str) -> str:
        keys = [key for key in chosen if key[0] == table]
        rest = {key[1:]: chosen.pop(key) for key in keys}
        phrases = [_phrase(key, value) for key, value in rest.items() if key[0] not in said]
        text = "; ".join(filter(None, [opening, *phrases]))
        return text[:1].upper() + text[1:]

    chosen.pop(("name",), None)
    source = f"{config['data']['kind']} from {data['source']}, since {data['first_date']}"
    window, rebalance, bps = config["window"], config["rebalance"], config["costs"]["bps"]
    length = f"{'at least ' if window['expanding'] else 'the last '}{window['length']:,} returns"
    every = rebalance["every"]
    lag = f"{counted(rebalance['lag'], 'bar')} later" if rebalance["lag"] else "at the same close"
    schedule = f"every {every if isinstance(every, str) else counted(every, 'bar')}, traded {lag}"
    cash, calibrated = config["data"].get("cash_rate"), _is_calibrated(result)
    rows = {
        "Data": words("data", source, "path", "kind", "simulated", "benchmark", "cash_rate"),
        "Objective": words("optimizer", _kind(config["optimizer"]), "kind"),
        "Risk model": words("estimator", _kind(config["estimator"]), "kind"),
        "Window": words("window", length, "length"),
        "Constraints": words("constraints", "") or _unconstrained(config),
        "Risk": words("risk", "forecasts calibrated" if calibrated else "", "calibrate"),
        "Rebalance": words("rebalance", schedule, "every", "lag"),
        "Costs": words("costs", f"{bps:g} bps of the value traded" if bps else "", "bps") or "None",
        "Cash rate": _value(("cash_rate",), cash) if cash else "Zero",
        "Benchmark": _value((), config["data"]["benchmark"])
        if has_own_benchmark(result)
        else "Equal weight in the same assets, on the same schedule, without costs",
    }
    for key, value in chosen.items():
        name = key[0].replace("_", " ").capitalize()
        rows[name] = "; ".join(filter(None, [rows.get(name), _phrase(key[1:], value)]))
    return [(name, text) for name, text in rows.items() if text]


def settings(result: Result) -> dict[str, str]:
    """Every dotted key that has a value, as text."""
    config = flattened(result.info["config"])
    return {".".join(key): _value((), value) for key, value in config.items() if value is not None}


def flattened(table: Mapping[str, Any]) -> dict[tuple[str, ...], Any]:
    def leaves(path: tuple[str, ...], value: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
        if isinstance(value, Mapping):
            for key, inner in value.items():
                yield from leaves((*path, key), inner)
        else:
            yield path, value

    return dict(leaves((), table))


def _kind(table: Mapping[str, Any]) -> str:
    return str(_KINDS.get(table["kind"], table["kind"].replace("_", " ")))


def _unconstrained(config: Mapping[str, Any]) -> str:
    given = config["optimizer"]["kind"] in ("custom", "fixed")  # their weights may be anything
    return "None" if given else "Long only"


def _is_calibrated(result: Result) -> bool:
    rows = result.rebalances.dropna(subset="predicted_volatility")
    return bool((rows["predicted_volatility"] != rows["raw_predicted_volatility"]).any())


def _phrase(key: tuple[str, ...], value: Any) -> str:
    name = " ".join([*(part.replace("_", " ") for part in key[:1]), *key[1:]])
    return f"{name} {_value(key, value)}".lstrip()


def _value(key: tuple[str, ...], value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return ", ".join(_value(key, entry) for entry in value)
    if isinstance(value, int | float):
        share = bool(key) and key[-1] in _IN_PERCENT and key[0] != "exposures"
        return f"{100 * value:,.10g}%" if share else f"{value:,.12g}"
    # A report is passed on, and the folders on its author's machine are nobody's business.
    for path in (PurePosixPath(str(value)), PureWindowsPath(str(value))):
        if path.is_absolute():
            return path.name
    return str(value)
