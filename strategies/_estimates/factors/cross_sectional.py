"""estimator.kind = "cross_sectional": the market, the groups, and signals as styles."""

from collections.abc import Iterator, Mapping
from typing import Annotated

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator

from ....estimators.internal import RollingCrossSection, standardised
from ....optimizers import FactorModel
from ....optimizers.internal import Array, Positions
from ..._market.market import Market
from ..._schema.window import WindowSection
from ..estimator import EstimatorSection, Wait
from ..signals.kinds import Signal
from ..signals.scores import Scores
from .named import Exposures, NamedFactors

# The share of the window for which a style or a dated group must have had returns.
_LEAST_RECORD = 0.25
# Attribution asks for every bar's styles again. Up to this many numbers are kept for it.
_KEPT_SCORES = 20_000_000


def _distinct(styles: list[str]) -> list[str]:
    for name in styles:
        if styles.count(name) > 1:
            raise ValueError(f"names {name!r} twice; keep one")
    return styles


def _as_list(styles: object) -> object:
    return [styles] if isinstance(styles, str) else styles


class CrossSectional(EstimatorSection):
    kind: str = "cross_sectional"
    styles: Annotated[list[str], BeforeValidator(_as_list), AfterValidator(_distinct)] = []  # noqa: RUF012

    @property
    def signals(self) -> list[str]:
        return self.styles

    def named_factors(
        self, market: Market, window: WindowSection, signals: Mapping[str, Signal]
    ) -> NamedFactors:
        return CrossSections(market, window, signals, self.styles)

    def waits(self, market: Market, scores: Scores, window: int) -> Iterator[Wait]:
        record = max(int(_LEAST_RECORD * window), 2)
        remedy = f"the factor needs {record} bars of returns after that; "
        for name in self.styles:
            yield scores.first_bar(name) + record, f"signals.{name}", remedy + "add history"
        if market.groups is not None:
            yield market.groups.first_bar + record, "data.groups", remedy + "check its dates"


class CrossSections(NamedFactors):
    """Every bar from the data's first is regressed in turn, so a resumed run has the same model.

    The groups' returns, weighted by their sizes, sum to 0, and the styles have a mean of 0. So the
    market's return is the mean return of the assets, and the others are measured from it.
    """

    def __init__(
        self,
        market: Market,
        window: WindowSection,
        signals: Mapping[str, Signal],
        styles: list[str],
    ) -> None:
        self._groups = market.groups.ever.index if market.groups else pd.Index([])
        super().__init__(market, ["market", *self._groups, *styles])
        self._window, self._styles, self._scores = window, styles, Scores(signals, market)
        self._compares_assets = any(
            one.within or one.parts() or one.reads_the_past for one in signals.values()
        )
        self._of_groups = slice(1, 1 + len(self._groups))
        self._rolling = self._start()
        self._market_alone = np.zeros((len(market.panel.assets), len(self.names)))
        self._market_alone[:, 0] = 1.0
        self._unstyled, self._last = self._market_alone.copy(), (-1, self._market_alone)
        self._membership: pd.DataFrame | None = None
        self._kept: dict[int, Array] = {}

    def exposures(self, bar: int) -> Array:
        if bar < 0:
            return self._market_alone  # nothing else is known before the data begins
        if bar != self._last[0]:
            groups = self.market.groups
            if groups is not None and (membership := groups.at(bar)) is not self._membership:
                whole = membership.reindex(self._groups, fill_value=0.0).to_numpy()
                self._membership, self._unstyled[:, self._of_groups] = membership, whole.T
            self._last = bar, self._unstyled.copy()
            if self._styles:
                self._last[1][:, self._of_groups.stop :] = self._styles_at(bar).T
        return self._last[1]

    def returns(self, bar: int) -> Array:
        market, rolling = self.market, self._rolling
        for new in range(rolling.stop, bar + 1):
            among = market.members_at(max(new - 1, 0))
            rolling.add(self.exposures(new - 1), market.panel.returns[new], among, self._of_groups)
        return np.asarray(rolling.factors[bar])

    def model(self, start: int, bar: int, columns: Positions) -> tuple[FactorModel, Exposures]:
        if bar + 1 < self._rolling.stop:
            self._rolling = self._start()
        self.returns(bar)
        exposures = self.exposures(bar)[columns]
        model = self._rolling.model(exposures, columns)
        risk = FactorModel(model.loadings, model.specific_variance)
        return risk, Exposures(self.names, columns, exposures, model.covariances)

    def _start(self) -> RollingCrossSection:
        (bars, assets), window = self.market.panel.returns.shape, self._window
        return RollingCrossSection(bars, assets, len(self.names), window.bars, window.expanding)

    def _styles_at(self, bar: int) -> Array:
        if (styles := self._kept.get(bar)) is None:
            is_priced = self.market.priced_lately(bar)
            among = is_priced & self.market.members_at(bar)
            scores = self._scores_of(bar, is_priced)
            if self._compares_assets and (among != is_priced).any():
                # The others have scores only so that they have residuals by the time they join.
                scores = np.where(among, self._scores_of(bar, among), scores)
            styles = standardised(scores, among)
            if len(self._kept) * styles.size < _KEPT_SCORES:
                self._kept[bar] = styles
        return styles

    def _scores_of(self, bar: int, assets: NDArray[np.bool_]) -> Array:
        scores = self._scores.at(bar, assets.nonzero()[0]).scores
        return np.array([scores[name] for name in self._styles])
