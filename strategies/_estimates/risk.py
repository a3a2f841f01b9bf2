"""The [estimator] table. Its keys are the parameters of the estimator that `kind` names."""

import functools
import inspect
import operator
from collections.abc import Callable, Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, ClassVar, Self, Union, get_args, get_origin, get_type_hints

import pandas as pd
from pydantic import (
    ConfigDict,
    Strict,
    ValidationError,
    ValidationInfo,
    WrapValidator,
    create_model,
    field_serializer,
    model_validator,
)
from sklearn.base import BaseEstimator, clone

from ... import estimators
from ...data import read_panel
from .._schema.section import FilePath, files_named, look_up
from .estimator import EstimatorSection
from .factors.cross_sectional import CrossSectional
from .factors.given import Given

_KEYS = {"n_factors": "factors"}
_ReturnsFile = Annotated[Path, Strict(False), *get_args(FilePath)[1:]]


class _FromClass(EstimatorSection):
    model_config = ConfigDict(strict=True)
    estimator_class: ClassVar[type]

    def build(self, tables: Mapping[str, pd.DataFrame]) -> Any:
        settings = {}
        for name in inspect.signature(self.estimator_class).parameters:
            key = _KEYS.get(name, name)
            settings[name] = tables.get(f"estimator.{key}", getattr(self, key))
        return self.estimator_class(**settings)

    def inputs(self) -> dict[str, pd.DataFrame]:
        """The returns in each file that the table names."""
        return {
            f"estimator.{key}": read_panel(path, "returns").to_frame()
            for key, path in files_named(self).items()
        }

    @model_validator(mode="after")
    def _check_settings(self, info: ValidationInfo) -> Self:
        if (info.context or {}).get("has_files", True):
            self.build(self.inputs()).check_settings()
        return self


class NoEstimator(EstimatorSection):
    kind: str = "none"
    models_risk = False


class OwnEstimator(EstimatorSection):
    """An estimator object, passed from Python."""

    kind: str = "custom"
    estimator: Any

    @property
    def key(self) -> object:
        return id(self.estimator)  # two objects of the user's may describe themselves alike

    def build(self, tables: Mapping[str, pd.DataFrame]) -> Any:
        estimator = clone(self.estimator, safe=False)
        if isinstance(estimator, BaseEstimator):
            unseeded = [
                name
                for name, value in estimator.get_params().items()
                if name.rpartition("__")[2] == "random_state" and value is None
            ]
            estimator.set_params(**dict.fromkeys(unseeded, 0))  # a backtest must repeat
        return estimator

    def inputs(self) -> dict[str, pd.DataFrame]:
        """Its dated tables, which its description shows only the ends of."""
        parameters = self.estimator.get_params() if hasattr(self.estimator, "get_params") else {}
        return {
            f"estimator.{name}": pd.DataFrame(value).select_dtypes("number").tz_localize(None)
            for name, value in parameters.items()
            if isinstance(getattr(value, "index", None), pd.DatetimeIndex)
        }

    @field_serializer("estimator")
    def _describe(self, estimator: Any) -> str:
        return repr(estimator) if hasattr(estimator, "get_params") else type(estimator).__qualname__


ESTIMATORS: dict[str, type] = {
    "pca": estimators.PCAFactorModel,
    "adaptive": estimators.AdaptiveFactorModel,
    "shrinkage": estimators.ShrinkageFactorModel,
    "sample": estimators.SampleCovariance,
    "regression": estimators.RegressionFactorModel,
    "sklearn": estimators.ScikitLearnAdapter,
    "cross_sectional": CrossSectional,
    "given": Given,
    "none": NoEstimator,
}


@functools.cache
def section_for(kind: str) -> type[EstimatorSection]:
    estimator_class = ESTIMATORS[kind]
    if issubclass(estimator_class, EstimatorSection):
        return estimator_class
    hints = get_type_hints(estimator_class.__init__)
    fields: dict[str, Any] = {
        _KEYS.get(name, name): (_in_a_file(hints[name]), parameter.default)
        for name, parameter in inspect.signature(estimator_class).parameters.items()
    }
    section = create_model(
        estimator_class.__name__, __base__=_FromClass, kind=(str, kind), **fields
    )
    section.estimator_class = estimator_class
    return section


def _in_a_file(hint: Any) -> Any:
    """A parameter's type in a strategy file, which has paths for tables and no objects."""
    if get_origin(hint) not in (Union, UnionType):
        return hint
    members = [
        _ReturnsFile if member is pd.DataFrame else member
        for member in get_args(hint)
        if member not in (pd.Series, BaseEstimator)
    ]
    plain = functools.reduce(operator.or_, members)
    has_choice = len(members) - (NoneType in members) > 1
    return Annotated[plain, WrapValidator(_name_every_choice)] if has_choice else plain


def _name_every_choice(value: Any, validate: Callable[[Any], Any]) -> Any:
    try:
        return validate(value)
    except ValidationError as error:
        choices = (fault["msg"].removeprefix("Input should be ") for fault in error.errors())
        raise ValueError(f"must be {' or '.join(choices)}, not {value!r}") from None


def parse_estimator(value: Any, info: ValidationInfo) -> EstimatorSection:
    if isinstance(value, EstimatorSection):
        return value
    if isinstance(value, str):
        value = {"kind": value}
    if isinstance(value, Mapping):
        kind = value.get("kind", "pca")
        look_up(kind, ESTIMATORS)
        return section_for(kind).model_validate(dict(value), context=info.context)
    if hasattr(value, "fit") and not isinstance(value, type):
        return OwnEstimator(estimator=value)
    raise ValueError(f"must be a table or an estimator object with fit(), not {value!r}")
