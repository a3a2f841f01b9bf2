"""The [constraints] table, turned into the optimizers' terms for each decision's universe."""

import math

import numpy as np

from ...optimizers.internal import Array, Limits
from .._errors import ConfigError
from .._estimates.means import ExpectedReturnsSection
from .._estimates.stream import Estimate
from .._market.market import Market, require_values
from .._market.past import Known
from .._schema.constraints import EVERY_GROUP, ConstraintsSection, Range
from .._schema.section import suggestion


class LimitsByDate:
    """Names are checked once, here. What depends on holdings is left to the rebalancer."""

    def __init__(
        self, constraints: ConstraintsSection, market: Market, means: ExpectedReturnsSection
    ) -> None:
        self.constraints, self._market, self._means = constraints, market, means
        self._bounds = np.tile(constraints.bounds(), (len(market.panel.assets), 1)).T
        for name in constraints.assets:
            self._bounds[:, market.position(name, "constraints.assets")] = constraints.bounds(name)
        self._rows: list[tuple[str, Array, Range]] = [
            *self._named_rows("groups", constraints.groups),
            *self._named_rows("exposures", constraints.exposures),
        ]
        self._universe: bytes | None = None

    def at(self, known: Known, estimate: Estimate) -> Limits:
        if (universe := estimate.columns.tobytes()) != self._universe:
            self._fixed, self._universe = self._for_universe(estimate), universe
        limits, market = self._fixed, self._market
        if self.constraints.min_return is not None:
            per_year = self._means.of(known, estimate) * market.periods_per_year
            limits = limits._replace(
                rows=np.vstack([limits.rows, per_year]),
                row_lower=np.append(limits.row_lower, self.constraints.min_return),
                row_upper=np.append(limits.row_upper, math.inf),
                row_names=(*limits.row_names, "expected return"),
            )
        if self.constraints.max_tracking_error is not None:
            limits = limits._replace(
                benchmark=known.benchmark_weights(estimate.columns),
                max_tracking_error=self.constraints.max_tracking_error
                / math.sqrt(market.periods_per_year),
            )
        return limits

    def _named_rows(self, key: str, limits: dict[str, Range]) -> list[tuple[str, Array, Range]]:
        if not limits:
            return []
        table = self._market.tables[f"data.{key}"]
        if key == "groups" and EVERY_GROUP in limits:
            limits = dict.fromkeys(table.index, limits[EVERY_GROUP]) | limits
            del limits[EVERY_GROUP]
        for name in limits.keys() - set(table.index):
            raise ConfigError(
                f"constraints.{key}: data.{key} has no {name!r}; {suggestion(name, table.index)}"
            )
        return [(name, table.loc[name].to_numpy(), limit) for name, limit in limits.items()]

    def _for_universe(self, estimate: Estimate) -> Limits:
        constraints, columns, market = self.constraints, estimate.columns, self._market
        rows, ends = np.empty((len(self._rows), len(columns))), np.empty((2, len(self._rows)))
        for row, (name, values, limit) in enumerate(self._rows):
            rows[row] = require_values(
                values, columns, market.panel.assets, f"data.exposures has no {name}"
            )
            ends[:, row] = limit.ends()
        named = " (with constraints.assets)" if constraints.assets else ""
        return Limits(
            lower=self._bounds[0, columns],
            upper=self._bounds[1, columns],
            rows=rows,
            row_lower=ends[0],
            row_upper=ends[1],
            row_names=tuple(name for name, _, _ in self._rows),
            max_gross=constraints.max_gross or math.inf,
            max_holdings=constraints.max_holdings,
            min_holding=constraints.min_holding,
            words={"lower": f"min_weight{named}", "upper": f"max_weight{named}"},
            periods_per_year=market.periods_per_year,
        )
