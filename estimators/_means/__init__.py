"""Expected returns."""
