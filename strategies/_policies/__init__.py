"""When to decide, and what: from estimates and holdings to target weights."""
