"""Rows of cells to meaning: where the header, the dates and the wanted columns are."""
