"""Small compiled routines that the engines share."""
