"""The methods that solve one problem, and the check of their answers."""
