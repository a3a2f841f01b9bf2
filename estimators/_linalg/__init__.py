"""Compiled linear algebra. All that touches numba's internals is here."""
