"""What a strategy raises: before the run for its settings, and during it for a rebalance."""


class ConfigError(ValueError):
    """A strategy cannot be run as written. The message names the key and the remedy.

    Examples
    --------
    >>> from thetafolio.strategies import ConfigError, Strategy
    >>> try:
    ...     Strategy(window={"lenght": 60})
    ... except ConfigError as error:
    ...     print(error)
    window: unknown key 'lenght'; did you mean 'length'?
    """


class RebalanceError(ValueError):
    """No portfolio could be chosen on some date. The message names the date and the cause.

    Examples
    --------
    Ten assets cannot fill a portfolio if each is capped at 5%.

    >>> from thetafolio.backtest import run
    >>> from thetafolio.data import simulate_market
    >>> from thetafolio.strategies import RebalanceError, Strategy
    >>> try:
    ...     run(Strategy(constraints={"max_weight": 0.05}), simulate_market(10, 300).prices)
    ... except RebalanceError as error:
    ...     print("max_weight" in str(error))
    True
    """
