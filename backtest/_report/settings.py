"""A run's settings in words. A key that has no wording of its own is shown as it was set."""

from collections.abc import Iterator, Mapping
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

from ...data.internal import counted
from ...optimizers.internal import listed
from .._store.stored import StoredRun, arrow_table

_KINDS = {
    "none": "none",
    "walk_forward": "in each year, the variant of the sweep with the best Sharpe ratio so far",
    "pca": "principal components",
    "sample": "sample covariance",
    "adaptive": "adaptive factor model",
    "min_variance": "minimum variance",
    "min_tracking_error": "minimum tracking error",
    "mean_variance": "mean-variance",
    "min_risk": "minimum risk over scenarios",
    "max_ratio": "maximum ratio of return to risk over scenarios",
    "black_litterman": "Black-Litterman",
    "max_sharpe": "maximum Sharpe ratio",
    "max_diversification": "maximum diversification",
}
_KEYS = {
    ("optimizer", "weights"): "",
    ("data", "dividends"): "dividends from",
    ("data", "splits"): "splits from",
    ("data", "fx"): "exchange rates from",
    ("costs", "assets"): "bps for",
    ("rebalance", "on_failure"): "on failure:",
}
_IN_PERCENT = {
    *("min_weight", "max_weight", "min_holding", "max_turnover", "max_gross", "max_leverage"),
    *("min_return", "target_return", "target_volatility", "max_tracking_error", "band", "borrow"),
    *("cash_rate", "delisting_return", "assets", "groups", "weights", "net", "max_active_weight"),
    *("long", "short", "withholding"),
}
_OF_ANY_SIGN = ("custom", "fixed_weights", "given_weights", "blend", "walk_forward")
_EQUAL_WEIGHT = "Equal weight in the same assets, on the same schedule, without costs"


def assumptions(result: StoredRun, most: int = 6) -> dict[str, str]:
    """The essentials, and every key that is not at its default, with `most` entries of a list."""
    config, source = result.info["config"], result.info["data"]["source"]
    data, window, bps = config["data"], config["window"], config["costs"]["bps"]
    chosen = {
        table: {key: _setting(table, key, value, most) for key, value in keys.items()}
        if isinstance(keys, Mapping)
        else {"": _value(keys, False, most)}
        for table, keys in result.info["chosen"].items()
        if table != "name"
    }

    def words(table: str, opening: str, *said: str) -> str:
        rest = [item for item in chosen.pop(table, {}).items() if item[0] not in said]
        phrases = (
            f"{_KEYS.get((table, key), key).replace('_', ' ')} {x}".lstrip() for key, x in rest
        )
        return "; ".join(filter(None, [opening, *phrases]))

    cash, benchmark = (chosen.get("data", {}).pop(key, "") for key in ("cash_rate", "benchmark"))
    origin = f"{'simulated ' if data['simulated'] else ''}{data['kind']} from {source}"
    length = f"{'at least' if window['expanding'] else 'the last'} {window['length']:,} returns"
    is_modelled = config["estimator"]["kind"] != "none"
    if not is_modelled and config["optimizer"]["kind"] != "custom":
        length = ""
    factors, calibrated = _factors(result), _is_calibrated(result)
    model, means = _kind(config["estimator"]) + factors, _expectation(config)
    if "measure" in config["optimizer"]:
        chosen["optimizer"] = {"measure": config["optimizer"]["measure"]} | chosen["optimizer"]
    rows = {
        "Data": words("data", origin, "path", "kind", "simulated"),
        "Signals": "; ".join(f"{name}: {x}" for name, x in chosen.pop("signals", {}).items()),
        "Selection": words("select", ""),
        "Objective": words("optimizer", _objective(config), "kind"),
        "Risk model": words("estimator", model, "kind", "factors" if factors else ""),
        "Expected returns": words("expected_returns", means, "kind" if means else ""),
        "Window": words("window", length, "length"),
        "Constraints": words("constraints", _direction(config)) or "none",
        "Choice of holdings": _proofs(result),
        "Risk": words("risk", "forecasts calibrated", "calibrate")
        if calibrated
        else words("risk", ""),
        "Rebalance": words("rebalance", _schedule(config), "every", "lag"),
        "Costs": words("costs", f"{bps:g} bps of the value traded" if bps else "", "bps") or "none",
    }
    chosen.pop("blend", None)
    if config["optimizer"]["kind"] == "walk_forward":
        rows |= dict.fromkeys(("Risk model", "Constraints"), "as in the chosen variant")
    rows |= {table.replace("_", " ").capitalize(): words(table, "") for table in list(chosen)}
    rows = {topic: _as_sentence(topic, text) for topic, text in rows.items() if text}
    return rows | {"Cash rate": cash or "Zero", "Benchmark": benchmark or _EQUAL_WEIGHT}


def settings(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Every dotted key that has a value, as text."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from settings(value, f"{prefix}{key}.")
        elif value not in (None, []):
            yield prefix + key, _value(value, False, len(str(value)))


def _kind(table: Mapping[str, Any]) -> str:
    return str(_KINDS.get(table["kind"], table["kind"].replace("_", " ")))


def _as_sentence(topic: str, text: str) -> str:
    return text if topic == "Signals" else text[0].upper() + text[1:]  # those begin with a name


def _objective(config: Mapping[str, Any]) -> str:
    sleeves = [
        f"{100 * sleeve['share']:.10g}% {_value(name, False, 1)} ({_objective(sleeve['strategy'])})"
        for name, sleeve in config.get("blend", {}).items()
    ]
    return f"a blend of {listed(sleeves, 20)}" if sleeves else _kind(config["optimizer"])


def _factors(result: StoredRun) -> str:
    """The number of principal components that was used, which the settings may leave open."""
    loadings = arrow_table(result, "risk", ["loadings"])[0].drop_null()
    if result.info["config"]["estimator"]["kind"] != "pca" or len(loadings) == 0:
        return ""
    return f", {counted(len(loadings[0]), 'factor')}"


def _expectation(config: Mapping[str, Any]) -> str:
    used = config["optimizer"]["kind"] in ("mean_variance", "max_sharpe", "max_ratio")
    used |= config["constraints"]["min_return"] is not None
    return _kind(config["expected_returns"]) if used else ""


def _direction(config: Mapping[str, Any]) -> str:
    if config["optimizer"]["kind"] in _OF_ANY_SIGN:
        return ""
    if config.get("select", {}).get("bottom"):
        return "long and short"
    rules = config["constraints"]
    floors = [rules["min_weight"], *(ends["min"] or 0 for ends in rules["assets"].values())]
    return "shorts allowed" if min(floors) < 0 else "long only"


def _schedule(config: Mapping[str, Any]) -> str:
    every, lag = config["rebalance"]["every"], config["rebalance"]["lag"]
    when = f"{counted(lag, 'bar')} later" if lag else "at the same close"
    dates = f"every {every if isinstance(every, str) else counted(every, 'bar')}"
    if config.get("blend"):
        shares = "never restored" if every == "never" else f"restored {dates}"
        dates = f"each sleeve on its own schedule, with the shares {shares}"
    elif config["optimizer"]["kind"] == "given_weights":
        dates = "on the dates of the weights"
    elif config["optimizer"]["kind"] == "walk_forward":
        dates = "when the chosen variant does, and at each switch"
    elif every == "never":
        dates = "bought once and held"
    return f"{dates}, traded {when}"


def _proofs(result: StoredRun) -> str:
    rows = arrow_table(result, "rebalances", ["gap", "proved"])
    if not (limited := len(rows["gap"].drop_null())):
        return ""
    proved = rows["proved"].to_pylist().count(True)
    others = f"{limited - proved:,}" if proved < limited else "none"
    return f"proved the best at {counted(proved, 'rebalance')}; left to a heuristic at {others}"


def _is_calibrated(result: StoredRun) -> bool:
    rows = result.rebalances.dropna(subset="predicted_volatility")
    return bool((rows["predicted_volatility"] != rows["raw_predicted_volatility"]).any())


def _setting(table: str, key: str, value: Any, most: int) -> str:
    in_percent = key in _IN_PERCENT and (table, key) != ("costs", "assets")
    if table == "select" and key in ("top", "bottom", "keep"):
        in_percent = bool(value and value < 1)  # a share, and otherwise a count
    if table == "flows":
        rates = (name for name in ("growth", "share") if value.get(name) is not None)
        value = value | {name: _value(value[name], True, most) for name in rates}
    return _value(value, in_percent, most)


def _value(value: Any, in_percent: bool, most: int) -> str:
    if isinstance(value, Mapping):
        # A file is known by its path, and a fallback by its kind, however it is started.
        lead = next((key for key in ("path", "kind") if isinstance(value.get(key), str)), None)
        entries = [
            f"{key} {_value(inner, in_percent and not lead, most)}"
            for key, inner in value.items()
            if key not in (lead, "warm_start") and inner not in (None, {}, [])
        ]
        if lead is None:
            return " ".join(entries) if value.keys() <= {"min", "max"} else listed(entries, most)
        details = f" ({listed(entries, most)})" if entries else ""
        return _value(value[lead], False, most) + details
    if isinstance(value, list):
        return listed((_value(entry, in_percent, most) for entry in value), most)
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{100 * value:,.10g}%" if in_percent else f"{value:,.12g}"
    # A report is passed on, and the folders on its author's machine are nobody's business.
    paths = (PurePosixPath(value), PureWindowsPath(value))
    return next((path.name for path in paths if path.is_absolute()), str(value))
