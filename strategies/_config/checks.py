"""Settings that contradict another table, and those that another table leaves with no effect."""

import math
from collections.abc import Iterator
from operator import attrgetter

from ...optimizers.internal import thin_tail
from .._estimates.risk import NoEstimator
from .._estimates.signals.scores import in_order, unknown_signal
from . import account_checks as of_account
from .settings import Settings

_FILES_NEEDED = {"constraints.groups": "data.groups", "costs.impact": "data.volumes"}


def checked(settings: Settings) -> Settings:
    """With the defaults that depend on another table. Raises ValueError if two tables disagree."""
    is_given = settings.optimizer.dated_file() is not None
    if is_given and "estimator" not in settings.model_fields_set and not needs_risk(settings):
        settings = settings.model_copy(update={"estimator": NoEstimator()})
    for problem in problems(settings):
        raise ValueError(problem)
    for name, sleeve in settings.blend.items():
        try:
            settings.blend[name] = sleeve.model_copy(update={"strategy": checked(sleeve.strategy)})
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return settings


def cautions(settings: Settings) -> list[str]:
    """About keys that have no effect, or one that may surprise."""
    own = [*settings.optimizer.cautions(), *settings.expected_returns.cautions()]
    return [*own, *_thin_tails(settings), *idle_keys(settings), *of_account.idle_keys(settings)]


def _thin_tails(settings: Settings) -> Iterator[str]:
    for objective in filter(None, [settings.optimizer, settings.rebalance.fallback]):
        measure = objective.scenario_measure()
        if measure and (caution := thin_tail(settings.window.bars, *measure, "window.length")):
            yield caution


def problems(settings: Settings) -> Iterator[str]:
    """Stop at the first: the later checks rely on the earlier."""
    objective, constraints, select = settings.optimizer, settings.constraints, settings.select
    yield from _blend(settings)
    has_shorts = select.bottom is not None or (objective.is_rule and objective.chooses_net)
    net = constraints.net_ends(select.net)
    if has_shorts and constraints.net is None and not select.sizes_sides:
        net = (-math.inf, math.inf)
    if problem := constraints.problem(has_shorts=has_shorts, net=net):
        yield f"constraints: {problem}"
    for key in sorted(constraints.given - objective.accepts()):
        yield (
            f"constraints.{key} cannot be honoured by the optimizer {objective.kind!r}; "
            "remove it, or choose another optimizer"
        )
    if (fallback := settings.rebalance.fallback) and fallback.dated_file():
        yield f'rebalance.on_failure cannot be {fallback.kind!r}; choose "fixed_weights" or "hold"'
    yield from _unknown_signals(settings)
    yield from _missing_files(settings)
    yield from _sides(settings)
    yield from of_account.problems(settings)
    if not settings.estimator.models_risk and (user := needs_risk(settings)):
        yield (
            f'{user} needs a risk model, and estimator.kind is "none"; '
            'choose an estimator, such as "adaptive"'
        )
    for key in ("fee", "impact"):
        if getattr(settings.costs, key) and "capital" not in settings.model_fields_set:
            yield (
                f"costs.{key} depends on the size of the account; "
                "add capital = 100_000, or your own amount, above the first table"
            )


def needs_risk(settings: Settings) -> str | None:
    """The first setting that cannot do without a risk model."""
    fallback = settings.rebalance.fallback
    users = {
        f"the optimizer {settings.optimizer.kind!r}": settings.optimizer.needs().risk,
        "rebalance.on_failure": fallback is not None and fallback.needs().risk,
        "expected_returns": settings.needs.risk,
        "risk.target_volatility": settings.risk.target_volatility is not None,
        "constraints.max_tracking_error": settings.constraints.max_tracking_error is not None,
    }
    return next((key for key, needs_one in users.items() if needs_one), None)


def idle_keys(settings: Settings) -> Iterator[str]:
    select, stated = settings.select, settings.model_fields_set
    for name in settings.signals.keys() - set(settings.signals_read):
        yield f"signals.{name} has no effect on the weights, as nothing reads it; see select.by"
    if not settings.has_window and "window" in stated and settings.window.model_fields_set:
        yield "[window] has no effect, as there is no risk model and nothing else reads it"
    if settings.risk.calibrate and not settings.estimator.models_risk:
        yield "risk.calibrate has no effect, as there is no risk model"
    if settings.expected_returns.needs().risk and not settings.needs.mean:
        yield f"[expected_returns] has no effect on the optimizer {settings.optimizer.kind!r}"
    if settings.optimizer.dated_file() and "every" in settings.rebalance.model_fields_set:
        yield "rebalance.every has no effect, as the dates of optimizer.path are the decisions"
    for key in settings.idle_tables:
        yield f"[{key}] has no effect on a blend; set it in the files that [blend] names"
    for name, sleeve in settings.blend.items():
        if sleeve.replaced:
            keys = ", ".join(sleeve.replaced)
            yield f"{name} runs on the account's terms, and not on its own {keys}"
    if settings.blend and abs((total := settings.shares.sum()) - 1) > 1e-9:
        rest = "borrowed" if total > 1 else "held in cash"
        yield f"the shares of [blend] sum to {total:.6g}, so {abs(1 - total):.4g} is {rest}"
    if select.by is not None and select.top is None and select.bottom is None:
        yield "select.by only leaves out the assets with no score; set select.top to choose by it"
    if "short" in select.model_fields_set and select.bottom is None:
        yield "select.short has no effect without select.bottom"
    if select.top is not None and select.long == 0:
        yield "select.top has no effect, as select.long is 0"
    if select.refuge is not None and not (select.hold_while or select.require):
        yield f"select.otherwise only leaves out {select.refuge}; set select.hold_while to hold it"


def _blend(settings: Settings) -> Iterator[str]:
    if not settings.blend:
        return
    if not settings.shares.any():
        yield "blend: the shares are all zero; give one strategy a share"
    tables = {key: getattr(settings, key) for key in ("constraints", "select", "risk")}
    keys = [
        f"{name}.{key}" for name in tables for key in tables[name].model_dump(exclude_defaults=True)
    ]
    for key in keys:
        yield f"{key} cannot be honoured by a blend; move it into the files that [blend] names"


def _unknown_signals(settings: Settings) -> Iterator[str]:
    in_order(settings.signals)
    fallback, views = settings.rebalance.fallback, settings.expected_returns
    readers = (
        settings.select.signals
        | dict.fromkeys(settings.estimator.signals, "estimator.styles")
        | dict.fromkeys(views.needs().named_signals, "expected_returns.signal")
        | dict.fromkeys(fallback.needs().named_signals if fallback else (), "rebalance.on_failure")
        | dict.fromkeys(settings.optimizer.needs().named_signals, "optimizer")
    )
    for name, key in readers.items():
        if name not in settings.signals:
            yield unknown_signal(key, name, settings.signals)


def _missing_files(settings: Settings) -> Iterator[str]:
    constraints, data = settings.constraints, settings.data
    needed = {key: file for key, file in _FILES_NEEDED.items() if attrgetter(key)(settings)}
    if key := constraints.reads_benchmark:
        needed[f"constraints.{key}"] = "data.benchmark_weights"
    for file in settings.expected_returns.needs().files:
        needed[f'expected_returns.kind = "{settings.expected_returns.kind}"'] = file
    for name in (name for name, signal in settings.signals.items() if signal.within):
        needed[f"signals.{name}.within"] = "data.groups"
    for key, file in needed.items():
        if not attrgetter(file)(settings):
            yield f"{key} needs {file}; add it, or remove {key}"
    for name in sorted(constraints.exposures.keys() - settings.signals.keys()):
        if not data.exposures:
            yield (
                f"constraints.exposures needs data.exposures, or a signal called {name!r}; "
                "add one, or remove constraints.exposures"
            )
    for file in sorted(settings.optimizer.needs().files):
        if not attrgetter(file)(settings):
            what = 'a file, or "equal"' if file == "data.benchmark_weights" else "a file"
            yield f"{settings.optimizer.kind} needs {file}: {what}"


def _sides(settings: Settings) -> Iterator[str]:
    constraints, select = settings.constraints, settings.select
    if select.bottom is not None and constraints.states_floor and constraints.min_weight >= 0:
        yield (
            "select.bottom is sold short, which constraints.min_weight forbids; "
            "make that negative, or remove it"
        )
    stated = {"long"} if select.bottom is None else {"long", "short"}
    low, high = constraints.net_ends(select.net)
    if stated <= select.model_fields_set and not low - 1e-12 <= select.net <= high + 1e-12:
        yield f"[select] makes the net {select.net:g}, which constraints.net forbids; remove one"
    if select.refuge in settings.optimizer.named_assets():
        yield (
            f"select.otherwise = {select.refuge!r} takes no part in the weighting, so take it out "
            "of optimizer.weights, or hold it through a [blend]"
        )
