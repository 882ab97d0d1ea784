"""Readers of Wannier90's files. Energies are in eV, and lengths in Å."""
