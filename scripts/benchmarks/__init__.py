"""The rows of `scripts/bench.py`, and what they measure with."""
