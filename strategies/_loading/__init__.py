"""The files that a strategy names, read and aligned into a market."""
