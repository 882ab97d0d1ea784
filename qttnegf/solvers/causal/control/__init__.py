"""What the tolerance decides: error budgets, widths, and the end of an iteration."""
