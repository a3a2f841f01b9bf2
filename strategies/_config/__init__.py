"""A whole strategy: its file, its settings and the data that they name."""
