"""What takes several solves: goals along a parameter, few holdings, and conflicts."""
