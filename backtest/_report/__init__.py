"""Pages that need no network: the report of a run, and the parts that other pages share."""
