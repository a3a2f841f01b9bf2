"""Whole tables: the return panel, and the files that stand beside it."""
