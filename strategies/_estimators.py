"""The [estimator] table. Its keys are the parameters of the estimator that `kind` names."""

import functools
import inspect
from collections.abc import Mapping
from typing import Any, ClassVar, get_type_hints

from pydantic import ConfigDict, ValidationInfo, create_model, field_serializer

from ..estimators import PCAFactorModel, SampleCovariance, ShrinkageFactorModel
from ._schema import Section, look_up

ESTIMATORS: dict[str, type] = {
    "pca": PCAFactorModel,
    "shrinkage": ShrinkageFactorModel,
    "sample": SampleCovariance,
}
_KEYS = {"n_factors": "factors"}


class EstimatorSection(Section):
    kind: str
    estimator_class: ClassVar[type]

    def build(self) -> Any:
        names = inspect.signature(self.estimator_class).parameters
        return self.estimator_class(
            **{name: getattr(self, _KEYS.get(name, name)) for name in names}
        )


class OwnEstimator(EstimatorSection):
    """An estimator object, passed from Python."""

    kind: str = "custom"
    estimator: Any

    def build(self) -> Any:
        from sklearn.base import clone

        return clone(self.estimator, safe=False)

    @field_serializer("estimator")
    def _describe(self, estimator: Any) -> str:
        return repr(estimator) if hasattr(estimator, "get_params") else type(estimator).__qualname__


@functools.cache
def section_for(kind: str) -> type[EstimatorSection]:
    estimator_class = ESTIMATORS[kind]
    hints = get_type_hints(estimator_class.__init__)  # type: ignore[misc]
    fields: dict[str, Any] = {
        _KEYS.get(name, name): (hints[name], parameter.default)
        for name, parameter in inspect.signature(estimator_class).parameters.items()
    }

    class Strict(EstimatorSection):
        model_config = ConfigDict(strict=True)

    section = create_model(estimator_class.__name__, __base__=Strict, kind=(str, kind), **fields)
    section.estimator_class = estimator_class
    return section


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
