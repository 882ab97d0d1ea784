"""The free bands of a deck."""

import numpy as np

from qttnegf.analysis.paths import ZoneLine
from qttnegf.analysis.table import Table, flatten
from qttnegf.system.crystal import Crystal

_POINTS_AT_ONCE = 2000  # which keeps the Fourier factors of a Wannier model within some 100 MB


def free_bands(crystal: Crystal, momenta: np.ndarray) -> np.ndarray:
    """Increasing energies as (point, band), for momenta in units of the reciprocal vectors."""
    parts = np.array_split(momenta, len(momenta) // _POINTS_AT_ONCE + 1)
    return np.concatenate([crystal.bands(2 * np.pi * part) for part in parts])


def bands_table(energies: np.ndarray, line: ZoneLine | None) -> Table:
    points, bands = np.arange(len(energies))[:, None], np.arange(energies.shape[1])
    columns: Table = {"point": points, "band": bands, "energy": energies}
    if line is not None:
        columns |= {name: column[:, None] for name, column in line.columns().items()}
    return flatten(columns)
