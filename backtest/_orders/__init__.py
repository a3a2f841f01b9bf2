"""Orders for a live account."""
