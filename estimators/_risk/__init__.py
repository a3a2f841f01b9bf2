"""The risk models, one to a file."""
