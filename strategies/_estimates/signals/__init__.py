"""Signals: from the past to one score for each asset."""
