"""The finished rows of the two-time functions, and products with them."""
