"""Numbers that a strategy file gives to assets or groups by name, in a universe that changes."""

from collections.abc import Iterable, Mapping
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field

from ...optimizers import InfeasibleError
from ...optimizers.internal import Array
from .._errors import ConfigError
from .._schema.section import Number, suggestion


def _not_empty(shares: dict[str, float]) -> dict[str, float]:
    if not shares:
        raise ValueError("is empty; write a name and a number, as in { SPY = 0.6, AGG = 0.4 }")
    return shares


Share = Annotated[Number, Field(ge=0)]
Shares = Annotated[dict[str, Share], AfterValidator(_not_empty)]
Weights = Annotated[dict[str, Number], AfterValidator(_not_empty)]


def require_known(key: str, names: Iterable[str], known: pd.Index, source: str) -> None:
    texts = known.astype(str)
    for name in names:
        if name not in texts:
            raise ConfigError(
                f"optimizer.{key}: {name!r} is not in {source}; {suggestion(name, texts)}"
            )


def looked_up(shares: Mapping[str, float], names: pd.Index, default: float) -> Array:
    return np.array([shares.get(str(name), default) for name in names.tolist()], dtype=np.float64)


def absent(shares: Mapping[str, float], present: pd.Index) -> list[str]:
    """The names with a positive share that cannot be held at this decision."""
    texts = set(map(str, present.tolist()))
    return [name for name, share in shares.items() if share > 0 and name not in texts]


def not_eligible(key: str, name: str, reason: str | None, choices: str) -> InfeasibleError:
    return InfeasibleError(
        f"optimizer.{key} names {name}, which may not be held ({reason}); set a later data.start, "
        f"or optimizer.if_ineligible = {choices}"
    )
