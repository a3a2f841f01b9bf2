"""Risk models whose factors have names, and so can say what earned a return."""
