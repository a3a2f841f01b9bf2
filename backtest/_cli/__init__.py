"""The command line, and all printing."""

from .commands import main

__all__ = ["main"]
