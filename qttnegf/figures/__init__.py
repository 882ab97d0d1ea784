"""Figures of what `analysis` computes. A function here takes data and returns what draws them."""
