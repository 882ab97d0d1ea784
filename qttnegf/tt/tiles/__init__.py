"""Matrices of square tiles as quantics trains: their compression, and products with them."""
