"""Figures and cautions, from a stored run alone."""
