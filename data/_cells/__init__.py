"""What one cell can hold: a name, a number or a date, as people write them."""
