"""The [constraints] table, turned into the optimizers' terms for each decision's universe."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...optimizers import InfeasibleError
from ...optimizers.internal import Array, Limits, Positions, Risk, listed
from .._config.settings import Settings
from .._errors import ConfigError
from .._estimates.estimate import Estimate
from .._market.market import Market
from .._market.past import Known
from .._schema.constraints import EVERY_GROUP, ConstraintsSection, Total
from .._schema.section import suggestion
from .turnover import SAME_WEIGHT

# Of a weight, once the benchmark has been scaled to sum to 1.
_ROUNDING = 1e-14
# A hundred times what the solvers may leave.
_BROKEN = 100 * SAME_WEIGHT


class _Row(NamedTuple):
    """A limit on a weighted total. `source` is "groups", "signals" or the key of a table."""

    name: str
    source: str
    total: Total
    is_named: bool = True


class LimitsByDate:
    """Names are checked once, here. What depends on holdings is left to the allocator."""

    def __init__(self, constraints: ConstraintsSection, settings: Settings, market: Market) -> None:
        self.constraints, self._market = constraints, market
        self._means, self._select = settings.expected_returns, settings.select
        size = len(market.panel.assets)
        self._bounds = np.tile(constraints.bounds(), (size, 1)).T
        states_floor = np.full(size, constraints.states_floor)
        self._needed_sides = np.zeros(size, np.int8)  # by an asset's own limits
        for name, limit in constraints.assets.items():
            column = market.position(name, "constraints.assets")
            self._bounds[:, column] = constraints.bounds(name)
            self._needed_sides[column] = ((limit.min or 0) > 0) - ((limit.max or 0) < 0)
            states_floor[column] |= limit.min is not None
        # With no floor stated, a short that is asked for may be as large as any long.
        largest = np.maximum(np.abs(self._bounds[1]), constraints.bounds()[1])
        self._floors = np.where(states_floor, self._bounds[0], -largest)
        self._rows = [*self._group_rows(), *self._exposure_rows(settings)]
        self._are_steady = not constraints.reads_benchmark and all(map(self._is_steady, self._rows))
        self._universe: bytes | None = None

    def at(self, known: Known, estimate: Estimate, sides: NDArray[np.int8] | None = None) -> Limits:
        """`sides` covers the estimate's assets, as in a `Selection`."""
        if (universe := estimate.columns.tobytes()) != self._universe or not self._are_steady:
            self._fixed, self._universe = self._for_universe(known, estimate), universe
        limits, market, constraints = self._fixed, self._market, self.constraints
        if sides is not None:
            limits = self._on_sides(limits, estimate.columns, sides)
        if constraints.max_active_weight is not None:
            limits = self._near_benchmark(limits, known, estimate, sides)
        if constraints.min_return is not None:
            per_year = self._means.of(known, estimate) * market.periods_per_year
            limits = _with_row(
                limits, "expected return", per_year, constraints.min_return, math.inf
            )
        if constraints.max_tracking_error is not None:
            limits = limits._replace(
                benchmark=known.benchmark_weights(estimate.columns),
                max_tracking_error=constraints.max_tracking_error
                / math.sqrt(market.periods_per_year),
            )
        return limits

    def allowing_shorts(
        self, limits: Limits, known: Known, columns: Positions, short: NDArray[np.bool_]
    ) -> Limits:
        """With room for these shorts, unless the constraints state a floor."""
        if not short.any():
            return limits
        floors = self._floors[columns]
        if (most := self.constraints.max_active_weight) is not None:
            floors = np.maximum(floors, known.benchmark_weights(columns) - most)
        return limits._replace(
            lower=np.where(short, np.minimum(floors, limits.upper), limits.lower)
        )

    def broken_by(self, known: Known, estimate: Estimate, weights: Array, net: float) -> list[str]:
        """The stated constraints that a book can come to break by dropping some of its assets."""
        constraints, limits = self.constraints, self.at(known, estimate)
        assets, totals = known.assets[estimate.columns], limits.rows @ weights
        misses = np.maximum(limits.row_lower - totals, totals - limits.row_upper)
        broken = dict(zip(limits.row_names, misses, strict=True))
        for name in assets[(self._needed_sides[estimate.columns] != 0) & (weights == 0)]:
            broken[f"assets.{name}"] = math.inf
        if constraints.net is not None:
            broken["net"] = max(limits.net_lower - net, net - limits.net_upper)
        if (most := constraints.max_active_weight) is not None:
            active = weights - known.benchmark_weights(estimate.columns)
            broken["max_active_weight"] = np.abs(active).max() - most
        broken["max_tracking_error"] = _tracking_excess(limits, weights, estimate.risk)
        return [name for name, miss in broken.items() if miss > _BROKEN]

    def _group_rows(self) -> list[_Row]:
        if not (totals := self.constraints.groups):
            return []
        assert self._market.groups is not None
        names = self._market.groups.ever.index
        for name in totals.keys() - {EVERY_GROUP, *names}:
            raise ConfigError(
                f"constraints.groups: data.groups has no {name!r}; {suggestion(name, names)}"
            )
        return [
            _Row(name, "groups", totals.get(name) or totals[EVERY_GROUP], name in totals)
            for name in (names if EVERY_GROUP in totals else totals)
        ]

    def _exposure_rows(self, settings: Settings) -> list[_Row]:
        tables, rows = self._market.tables, []
        filed = list(tables["data.exposures"].index) if "data.exposures" in tables else []
        for name, total in self.constraints.exposures.items():
            if name in settings.signals and name in filed:
                raise ConfigError(
                    f"constraints.exposures: {name!r} is both a signal and a column of "
                    "data.exposures; give the signal another name"
                )
            if name in settings.signals:
                rows.append(_Row(name, "signals", total))
            elif name in filed:
                rows.append(_Row(name, "data.exposures", total))
            elif f"data.exposures.{name}" in tables:
                rows.append(_Row(name, f"data.exposures.{name}", total))
            else:
                raise ConfigError(
                    f"constraints.exposures: data.exposures has no {name!r}; "
                    + suggestion(name, [*filed, *settings.signals])
                )
        return rows

    def _is_steady(self, row: _Row) -> bool:
        groups = self._market.groups
        if row.source == "groups":
            return groups is not None and not groups.is_dated
        return row.source == "data.exposures"

    def _values(self, row: _Row, known: Known) -> Array | None:
        """For every asset of the panel. None for a dated group that has no member today."""
        if row.source == "groups":
            groups = known.groups
            assert groups is not None
            if row.name in groups.index:
                return np.asarray(groups.to_numpy()[groups.index.get_loc(row.name)])
            return np.zeros(len(known.assets)) if row.is_named else None
        if row.source == "signals":
            return known.scores[row.name]
        if row.source == "data.exposures":
            return np.asarray(self._market.tables[row.source].loc[row.name].to_numpy())
        return known.rows[row.source]

    def _for_universe(self, known: Known, estimate: Estimate) -> Limits:
        constraints, columns, market = self.constraints, estimate.columns, self._market
        rows, ends = np.zeros((len(self._rows), len(columns))), np.empty((2, len(self._rows)))
        for place, row in enumerate(self._rows):
            ends[:, place] = -math.inf, math.inf
            if (values := self._values(row, known)) is None:
                continue
            lacks = f"data.exposures has no {row.name}"
            if row.source == "signals":  # an asset with no score is not selected
                rows[place] = np.nan_to_num(values[columns])
            else:
                rows[place] = known.required(values, columns, lacks)
            ends[:, place] = row.total.ends()
            if row.total.relative:
                whole = (estimate.whole or estimate).columns
                if row.source == "signals":
                    whole = whole[~np.isnan(values[whole])]
                held = (benchmark := known.benchmark_weights(whole)) != 0
                ends[:, place] += benchmark[held] @ known.required(values, whole[held], lacks)
        named = " (with constraints.assets)" if constraints.assets else ""
        net_lower, net_upper = constraints.net_ends(self._select.net)
        return Limits(
            lower=self._bounds[0, columns],
            upper=self._bounds[1, columns],
            rows=rows,
            row_lower=ends[0],
            row_upper=ends[1],
            row_names=tuple(row.name for row in self._rows),
            max_gross=constraints.max_gross or math.inf,
            max_holdings=constraints.max_holdings,
            min_holding=constraints.min_holding,
            net_lower=net_lower,
            net_upper=net_upper,
            words={"lower": f"min_weight{named}", "upper": f"max_weight{named}"},
            periods_per_year=market.periods_per_year,
        )

    def _on_sides(self, limits: Limits, columns: Positions, sides: NDArray[np.int8]) -> Limits:
        select, lower, upper = self._select, limits.lower, limits.upper
        if select.bottom is not None:
            lower = np.where(sides < 0, self._floors[columns], np.maximum(lower, 0.0))
            upper = np.where(sides < 0, np.minimum(upper, 0.0), upper)
            # The net and one side fix the other.
            side, name, size = 1, "select.long", select.long
            if "short" in select.model_fields_set and self.constraints.net is not None:
                if "long" in select.model_fields_set:
                    limits = limits._replace(net_lower=select.net, net_upper=select.net)
                side, name, size = -1, "select.short", -select.short
            if (sides == side).any():
                limits = _with_row(limits, name, (sides == side).astype(float), size, size)
        elif "long" in select.model_fields_set:  # even if constraints.net leaves a range
            limits = limits._replace(net_lower=select.long, net_upper=select.long)
        return limits._replace(lower=np.where(sides, lower, 0.0), upper=np.where(sides, upper, 0.0))

    def require_sides_to_fit(self, columns: Positions, sides: NDArray[np.int8]) -> None:
        """`columns` must be all the eligible assets, and not only the selected."""
        needed = self._needed_sides[columns]
        may_short = sides < 0 if self._select.bottom else sides != 0
        if (clash := (needed > 0) & (sides <= 0) | (needed < 0) & ~may_short).any():
            raise InfeasibleError(
                f"constraints.assets needs {listed(self._market.panel.assets[columns[clash]])} "
                "held, and [select] has not chosen it for that side"
            )

    def _near_benchmark(
        self, limits: Limits, known: Known, estimate: Estimate, sides: NDArray[np.int8] | None
    ) -> Limits:
        """The estimate must have every eligible asset, since a weight of 0 is a deviation too."""
        most, benchmark = (
            self.constraints.max_active_weight,
            known.benchmark_weights(estimate.columns),
        )
        assert most is not None
        lower = np.maximum(limits.lower, benchmark - most)
        upper = np.minimum(limits.upper, benchmark + most)
        if (clash := lower > upper + _ROUNDING).any():
            is_left_out = sides is not None and (sides[clash] <= 0).any()
            raise InfeasibleError(
                f"{listed(known.assets[estimate.columns[clash]])} cannot be within "
                f"max_active_weight = {most:g} of the benchmark's weight, because of "
                + ("[select]" if is_left_out else "min_weight and max_weight")
            )
        words = {key: f"{word} with max_active_weight" for key, word in limits.words.items()}
        return limits._replace(lower=np.minimum(lower, upper), upper=upper, words=words)


def _with_row(limits: Limits, name: str, row: Array, low: float, high: float) -> Limits:
    return limits._replace(
        rows=np.vstack([limits.rows, row]),
        row_lower=np.append(limits.row_lower, low),
        row_upper=np.append(limits.row_upper, high),
        row_names=(*limits.row_names, name),
    )


def long_only(size: int) -> Limits:
    """No limits but that the weights are not negative, and sum to 1."""
    none = np.empty(0)
    return Limits(np.zeros(size), np.full(size, math.inf), np.empty((0, size)), none, none, ())


def widened_to(limits: Limits, weights: Array, risk: Risk | None) -> Limits:
    """The limits, loosened just enough to allow these weights, and with their net."""
    totals, net = limits.rows @ weights, float(weights.sum())
    if _tracking_excess(limits, weights, risk) > _BROKEN:
        limits = limits._replace(max_tracking_error=math.inf)
    return limits._replace(
        lower=np.minimum(limits.lower, weights),
        upper=np.maximum(limits.upper, weights),
        row_lower=np.minimum(limits.row_lower, totals),
        row_upper=np.maximum(limits.row_upper, totals),
        net_lower=net,
        net_upper=net,
    )


def _tracking_excess(limits: Limits, weights: Array, risk: Risk | None) -> float:
    """As a share of the limit."""
    if limits.benchmark is None or risk is None:
        return 0.0
    return math.sqrt(risk.quadratic(weights - limits.benchmark)) / limits.max_tracking_error - 1
