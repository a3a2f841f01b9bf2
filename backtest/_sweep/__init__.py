"""Sweeps: a backtest for each combination of a grid, and what choosing among them costs."""
