"""The initial state, on the imaginary axis."""
