"""Time grids, the imaginary axis and two-time functions."""
