"""A whole strategy: its file and its settings, with their checks."""
