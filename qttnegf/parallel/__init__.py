"""Ranks, the ownership of k-points and the distributed lattice transform."""
