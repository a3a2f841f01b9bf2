class BacktestError(ValueError):
    """A run cannot go on, or a result folder cannot be written or opened."""
