"""Time thetafolio beside its peers, and check that the answers agree.

A benchmark is a module here whose name has no leading underscore. The first line of its
docstring is its title, and its `main(quick)` prints its tables.
"""
