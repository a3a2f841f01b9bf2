"""All the tables of a strategy, and what they need between them."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PrivateAttr,
    SerializeAsAny,
    ValidationInfo,
    model_validator,
)

from ...optimizers.internal import Array
from .._estimates.estimator import EstimatorSection
from .._estimates.means import ExpectedReturnsSection
from .._estimates.risk import NoEstimator, parse_estimator
from .._estimates.signals.kinds import Signal, parse_signal
from .._estimates.signals.scores import in_order
from .._estimates.stream import Recipe
from .._objectives import parse_objective
from .._objectives.base import Objective
from .._objectives.blended import Blended
from .._objectives.given import ROUNDED_TOTAL
from .._schema.account import AccountSection, Flow
from .._schema.constraints import ConstraintsSection
from .._schema.data import DataSection
from .._schema.needs import EVERY_SIGNAL, Needs
from .._schema.section import Number, Rate, Section, files_named
from .._schema.selection import SelectSection
from .._schema.window import WindowSection
from .orders import OrdersSection
from .sleeves import on_account
from .trading import CostsSection, RebalanceSection, RiskSection

_Estimator = Annotated[SerializeAsAny[EstimatorSection], BeforeValidator(parse_estimator)]
_Optimizer = Annotated[SerializeAsAny[Objective], BeforeValidator(parse_objective)]
_Signal = Annotated[SerializeAsAny[Signal], BeforeValidator(parse_signal)]
# At this many bars a year, no span rounds to nothing.
_DAILY = 365

# A blend has no use for these tables, since each of its sleeves has its own.
_OF_SLEEVES = ("window", "signals", "estimator", "optimizer", "expected_returns")


class Sleeve(Section):
    """One strategy of a blend. `replaced` are its keys that gave way to the account's."""

    share: Rate = Field(ge=0)
    strategy: "Settings"
    replaced: tuple[str, ...] = Field(default=(), exclude=True)


def _parse_sleeve(entry: Any, info: ValidationInfo) -> Any:
    if not (
        isinstance(entry, Mapping) and {"capital", "data", "rebalance", "costs"} <= {*info.data}
    ):
        return entry  # an error in it, or in those tables, follows
    tables, context = on_account(entry, info.data, info.context)
    return Sleeve.model_validate(tables, context=context)


class Settings(Section):
    name: str = "Strategy"
    capital: Number = Field(default=1.0, gt=0)
    data: DataSection = Field(default_factory=DataSection)
    window: WindowSection = Field(default_factory=WindowSection)
    signals: dict[str, _Signal] = Field(default_factory=dict)
    select: SelectSection = Field(default_factory=SelectSection)
    estimator: _Estimator = Field(default={}, validate_default=True)
    optimizer: _Optimizer = Field(default={}, validate_default=True)
    expected_returns: ExpectedReturnsSection = Field(default_factory=ExpectedReturnsSection)
    constraints: ConstraintsSection = Field(default_factory=ConstraintsSection)
    risk: RiskSection = Field(default_factory=RiskSection)
    rebalance: RebalanceSection = Field(default_factory=RebalanceSection)
    costs: CostsSection = Field(default_factory=CostsSection)
    account: AccountSection = Field(default_factory=AccountSection)
    flows: dict[str, Flow] = Field(default_factory=dict)
    orders: OrdersSection = Field(default_factory=OrdersSection)
    blend: dict[str, Annotated[Sleeve, BeforeValidator(_parse_sleeve)]] = Field(
        default_factory=dict
    )
    sweep: dict[str, Any] = Field(default_factory=dict)
    _idle_tables: list[str] = PrivateAttr(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _saving_starts_with_money(cls, tables: Any) -> Any:
        if isinstance(tables, Mapping) and tables.get("capital") == 0 and tables.get("flows"):
            raise ValueError(
                "capital must be greater than 0, as it is the first deposit; to save from "
                "nothing, set it to the amount of one deposit"
            )
        return tables

    @model_validator(mode="after")
    def _a_blend_leaves_all_to_its_sleeves(self) -> Self:
        if not self.blend or self.optimizer == Blended():  # a sleeve is validated twice
            return self
        self._idle_tables = [key for key in _OF_SLEEVES if key in self.model_fields_set]
        if not self.estimator.models_risk:
            self._idle_tables.remove("estimator")
        unused = {"estimator": NoEstimator(), "optimizer": Blended(), "signals": {}}
        copy = self.model_copy(update=unused | {"window": WindowSection()})
        copy.model_fields_set.difference_update(_OF_SLEEVES)
        return copy

    @property
    def idle_tables(self) -> list[str]:
        """Those that a blend states and does not use."""
        return self._idle_tables

    @property
    def shares(self) -> Array:
        """Those of a blend's sleeves. Three of 0.333 are thirds."""
        shares = np.array([sleeve.share for sleeve in self.blend.values()])
        return shares / shares.sum() if abs(shares.sum() - 1) <= ROUNDED_TOTAL else shares

    def at(self, periods_per_year: float) -> Self:
        """With spans, and the defaults that are lengths of time, in bars of this frequency."""
        tables = {
            "window": self.window.at(periods_per_year),
            "data": self.data.at(periods_per_year),
        }
        copy = self.model_copy(update=tables)
        copy.model_fields_set.intersection_update(self.model_fields_set)  # the user's own tables
        return copy

    def needs_of(self, objective: Objective | None, constraints: ConstraintsSection) -> Needs:
        needs = Needs(
            mean=constraints.min_return is not None,
            signals=constraints.exposures.keys() & self.signals.keys(),
        )
        needs = needs if objective is None else needs | objective.needs()
        return needs | self.expected_returns.needs() if needs.mean else needs

    @property
    def needs(self) -> Needs:
        """What the optimizer, its fallback and the constraints need between them."""
        needs, fallback = self.needs_of(self.optimizer, self.constraints), self.rebalance.fallback
        return needs if fallback is None else needs | self.needs_of(fallback, self.constraints)

    @property
    def signals_read(self) -> list[str]:
        """Those that a decision depends on. The report shows any others too."""
        names = self.needs.signals | self.select.signals.keys() | set(self.estimator.signals)
        read = in_order(self.signals, names - {EVERY_SIGNAL})
        reads_any = EVERY_SIGNAL in names or any(self.signals[n].reads_the_past for n in read)
        return in_order(self.signals) if reads_any else read

    @property
    def has_window(self) -> bool:
        needs = self.needs
        reads_means = needs.mean and self.expected_returns.reads_returns
        return self.estimator.models_risk or needs.returns or reads_means

    @property
    def warm_up(self) -> int:
        """The returns that the window and the objective need before the first decision."""
        return max(self.window.bars if self.has_window else 0, self.needs.bars)

    @property
    def needs_no_history(self) -> bool:
        """Whether it could decide at the first price."""
        if self.blend:
            return all(sleeve.strategy.needs_no_history for sleeve in self.blend.values())
        if self.has_window or self.needs.bars:
            return False
        return not any(self.signals[name].history(_DAILY) for name in self.signals_read)

    @property
    def is_fully_invested(self) -> bool:
        """Whether the weights are meant to sum to 1, before any volatility target."""
        objective, has_limit = self.optimizer, self.constraints.max_turnover is not None
        varies = objective.is_rule and objective.chooses_net and has_limit
        return not (varies or self.select.is_active or self.constraints.net is not None)

    def bars_read(self, available: int) -> int:
        """How many of the latest returns a decision may read, when the data has `available`."""
        needs = self.needs
        if needs.returns:
            return available
        if needs.mean and self.expected_returns.reads_returns:
            return available if self.window.expanding else self.window.bars
        return 0

    @property
    def recipe(self) -> Recipe:
        window = self.window if self.has_window else None
        read = in_order(self.signals, self.estimator.signals)
        if any(self.signals[name].reads_the_past for name in read):
            read = list(self.signals)  # the user's code may ask for any
        signals = {name: self.signals[name] for name in read}
        return Recipe(window, self.estimator, self.data.delist_after, signals)

    @property
    def market_key(self) -> str:
        """Equal for strategies that can run on the same `Market`."""
        views, files = (
            self.expected_returns,
            files_named(self.estimator) | self.estimator.side_files,
        )
        files |= {name: flow.files for name, flow in self.flows.items() if flow.files}
        history = self.has_window and self.window.length, self.needs.bars, self.needs_no_history
        scores = {name: key for name, one in self.signals.items() if (key := one.table_key)}
        given = self.optimizer.dated_file()
        exposures = self.data.exposures and sorted(self.constraints.exposures)
        sleeves = {name: sleeve.strategy.market_key for name, sleeve in self.blend.items()}
        tables = views.path and views, views.views, files, scores, given, exposures
        account = self.account.currency, self.account.whole_lots
        return repr((self.data, account, history, tables, sleeves))

    @property
    def calibrated(self) -> bool:
        chosen = self.risk.calibrate
        return self.estimator.kind == "adaptive" if chosen is None else chosen
