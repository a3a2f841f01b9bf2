"""The tables of a strategy file that other layers read, and what all tables share."""
