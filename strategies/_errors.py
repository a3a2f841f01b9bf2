class ConfigError(ValueError):
    """A strategy cannot be run as written. The message names the key and the remedy."""


class RebalanceError(ValueError):
    """No portfolio could be chosen on some date. The message names the date and the cause."""
