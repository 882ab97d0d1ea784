"""Occupations of the bands: the eigenstates of the initial mean-field Hamiltonian at k − A(t)."""

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.analysis import kinetic
from qttnegf.analysis.moments import Moments, moments
from qttnegf.analysis.results import Results, require_rows
from qttnegf.analysis.table import Table, flatten, momentum_columns
from qttnegf.system import Bonds

# Levels this close, in bandwidths, are one. Their eigenvectors are arbitrary, so they share alike.
_DEGENERATE = 1e-9


def band_occupations(
    results: Results, times: ArrayLike, indices: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Increasing energies, and occupations per spin, each as (time, momentum, band)."""
    results.require_momenta()
    require_rows(np.size(times) * len(indices) * len(results.problem.flavours))
    bands, points = InitialBands(results), results.problem.zone.locate(indices)
    parts = [np.array(bands.filled(now))[:, :, points] for now in moments(results, times)]
    energies, occupations = np.concatenate(parts, axis=1)
    return energies + results.solution.frame.mu, occupations


def band_table(
    times: np.ndarray, indices: np.ndarray, energies: np.ndarray, n: np.ndarray
) -> Table:
    keys = {"t": times[:, None, None], **momentum_columns(indices[:, None])}
    return flatten(keys | {"band": np.arange(n.shape[2]), "energy": energies, "n": n})


class InitialBands:
    """Those of h − μ in the thermal state, with its mean field."""

    def __init__(self, results: Results) -> None:
        self._results, model, problem = results, results.model, results.problem
        [start] = moments(results, [0.0])
        mean_field = model.mean_field.potential(model.thermal_state(start.state.excess[0]))[0]
        chemical = results.solution.frame.mu * np.diag(problem.flavours.charge)
        on_site = Bonds.in_cell(problem.hamiltonian.thermal_on_site - chemical, len(problem.size))
        self._parts = problem.hamiltonian.hoppings, on_site, Bonds(model.cells, mean_field)
        self._same_level = _DEGENERATE * problem.half_bandwidth

    def filled(self, now: Moments) -> tuple[np.ndarray, np.ndarray]:
        """Energies from μ, and occupations, each as (time, point of the zone, band)."""
        # Outside a pulse A rests, and all times share their eigenstates.
        potentials = kinetic.potential(self._results, now.times).round(12)
        distinct, which = np.unique(potentials, axis=0, return_inverse=True)
        energies, states = (x[which.ravel()] for x in np.linalg.eigh(self._hamiltonian(distinct)))
        occupations = (states.conj() * (now.known.density_matrix @ states)).sum(axis=2).real
        equal = np.abs(energies[..., None] - energies[..., None, :]) <= self._same_level
        return energies, (equal * occupations[..., None, :]).sum(axis=3) / equal.sum(axis=3)

    def excited(self, now: Moments) -> np.ndarray:
        """The electrons of a cell, with both spins, in the states above μ. One at μ counts half."""
        problem, (energies, occupations) = self._results.problem, self.filled(now)
        above = np.where(np.abs(energies) <= self._same_level, 0.5, energies > 0)
        per_cell = problem.flavours.per_site * problem.crystal.orbitals
        return per_cell * (above * occupations).sum(axis=2) @ problem.zone.weights

    def _hamiltonian(self, potentials: np.ndarray) -> np.ndarray:
        """As (potential, point of the zone, a, b)."""
        momenta, terms = self._results.problem.zone.momenta, []
        for bonds in self._parts:
            shifted = bonds.values * kinetic.bond_phases(self._results, potentials, bonds.cells)
            terms.append(np.tensordot(np.exp(1j * momenta @ bonds.cells.T), shifted, (1, 1)))
        return np.sum(terms, axis=0).swapaxes(0, 1)
