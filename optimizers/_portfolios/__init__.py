"""The public portfolio functions, and the checks that the long-only ones share."""
