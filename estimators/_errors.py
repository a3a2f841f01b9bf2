"""What an estimator raises when a window cannot give a risk model."""

from collections.abc import Hashable


class EstimationError(ValueError):
    """The returns or the settings cannot give a risk model.

    `asset` is the asset at fault, if there is one: its label, or else its column number.
    """

    def __init__(self, problem: str, asset: Hashable | None = None) -> None:
        super().__init__(problem if asset is None else f"Asset {asset!r} {problem}")
        self.problem = problem
        self.asset = asset
