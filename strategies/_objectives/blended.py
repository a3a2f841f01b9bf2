"""What stands in the place of the optimizer in a blend, whose sleeves have their own."""

from .._schema.needs import Needs
from .base import Objective


class Blended(Objective):
    kind: str = "blend"

    def needs(self) -> Needs:
        return Needs()
