"""The moving window of returns that every estimator reads."""
