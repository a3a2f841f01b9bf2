"""What a decision knows that does not depend on the holdings."""
