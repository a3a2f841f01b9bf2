"""The simulated account, from decisions to the rows of a result."""
