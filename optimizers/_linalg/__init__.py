"""Array types, the sizes of rounding errors, and compiled routines that the engines share."""
