"""The public portfolio functions, one to a file."""
