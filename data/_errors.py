class DataError(ValueError):
    """A table cannot be used as it is. The message names the place and the remedy."""
