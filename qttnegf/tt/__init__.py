"""Tensor trains: algebra, fitting, a linear solver and cross interpolation. No physics."""
