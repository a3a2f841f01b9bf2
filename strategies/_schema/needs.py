"""What a part of a strategy needs in order to decide."""

from collections.abc import Set
from dataclasses import dataclass

EVERY_SIGNAL = "*"


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What an objective needs in order to decide. The engine provides no more than this.

    Parameters
    ----------
    bars : int
        The returns that must exist before the first decision. The window's length applies too.
    returns : bool
        Whether it reads past returns, through `Situation.window` or `Past.returns`.
    risk : bool
        Whether it cannot do without a risk model.
    mean : bool
        Whether it calls `Situation.mean`.
    holdings : bool
        Whether it reads `Situation.holdings`. Its answers are then never shared within a sweep.
    files : set of str
        The keys of the side files that it reads, such as "data.groups". A strategy that does not
        name one of them is refused before the run.
    signals : set of str
        The signals that it reads. The first decision waits for them, and an asset that lacks one
        of these scores is left out. "*" waits for every signal, and leaves no asset out.

    Examples
    --------
    >>> from thetafolio.strategies import Needs
    >>> both = Needs(bars=200, returns=True) | Needs(bars=60, holdings=True)
    >>> both.bars, both.returns, both.holdings
    (200, True, True)
    """

    bars: int = 0
    returns: bool = False
    risk: bool = False
    mean: bool = False
    holdings: bool = False
    files: Set[str] = frozenset()
    signals: Set[str] = frozenset()

    @property
    def named_signals(self) -> frozenset[str]:
        """The signals that it cannot do without."""
        return frozenset(self.signals) - {EVERY_SIGNAL}

    def __or__(self, other: "Needs") -> "Needs":
        return Needs(
            bars=max(self.bars, other.bars),
            returns=self.returns or other.returns,
            risk=self.risk or other.risk,
            mean=self.mean or other.mean,
            holdings=self.holdings or other.holdings,
            files=frozenset(self.files) | frozenset(other.files),
            signals=frozenset(self.signals) | frozenset(other.signals),
        )
