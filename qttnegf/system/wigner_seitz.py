"""Interpolation of a matrix X_ab(k) from the grid to any momentum, through real space.

    X_ab(p) = Σ_R exp(ip·R) share_ab(R) X_ab(R),        X(R) = (1/N) Σ_k exp(−ik·R) X(k)

The periodic lattice cannot tell a cell R from its images. Each bond is given to the image in which
it is shortest, and equally short ones share it. That keeps the symmetry of the crystal.
"""

import itertools

import numpy as np

from qttnegf.system.neighbours import shortest_basis
from qttnegf.system.problem import Problem

_EQUAL = 0.01  # of a lattice vector, so that 0.87 may stand for √3/2
_REACH = 2  # in a basis of shortest vectors, the two nearest images lie within so many steps


def dispersing_axes(problem: Problem) -> np.ndarray:
    """For each lattice vector, whether G depends on k along it. Across a vacuum it does not."""
    pairs = [problem.flavours.pairs.joined_axes] if problem.nonlocal_coupling else []
    dipoles = [bonds.joined_axes for bonds in problem.crystal.dipoles]
    hoppings = problem.crystal.largest_hoppings.joined_axes
    return np.any([hoppings, np.array(problem.size) > 1, *pairs, *dipoles], axis=0)


class WignerSeitz:
    def __init__(self, problem: Problem) -> None:
        axes = dispersing_axes(problem)
        crystal, size, orbital = problem.crystal, np.array(problem.size), problem.flavours.orbital
        self._size, vectors, unit = problem.size, crystal.vectors, np.eye(len(size), dtype=int)
        cells = np.indices(problem.size).reshape(len(size), -1).T
        periods = shortest_basis((unit * size)[axes], vectors)
        around = np.array(list(itertools.product(range(-_REACH, _REACH + 1), repeat=len(periods))))
        step = np.linalg.norm(shortest_basis(unit[axes], vectors) @ vectors, axis=1).min()
        self._bonds: dict[tuple[int, int], tuple[np.ndarray, ...]] = {}
        """For each a and b: the images' cells, their places on the lattice, shares and rims."""
        for a, b in itertools.product(range(len(orbital)), repeat=2):
            offset = crystal.positions[orbital[b]] - crystal.positions[orbital[a]]
            away = np.rint((cells + offset) @ vectors @ np.linalg.pinv(periods @ vectors))
            images = cells[:, None] + (around - away[:, None]).astype(int) @ periods
            lengths = np.linalg.norm((images + offset) @ vectors, axis=2)
            longer = (lengths - lengths.min(axis=1, keepdims=True)) / step
            place, image = np.nonzero(longer < _EQUAL)
            rim = np.count_nonzero(longer < 1 + _EQUAL, axis=1) > 1
            self._bonds[a, b] = (
                images[place, image],
                place,
                1 / np.bincount(place)[place],
                rim[place],
            )
        self._flavours = len(orbital)

    def matrices(self, momenta: np.ndarray, inner: np.ndarray) -> np.ndarray:
        """M with X_ab(p) = Σ_k M_ab(p,k) X_ab(k), as (a, b, p, k), for p in radians.

        Where the mask `inner` is set, the outermost sites are left out: those with a second image
        that is at most one lattice vector further away.
        """
        count, sites = self._flavours, int(np.prod(self._size))
        found = np.empty((count, count, len(momenta), sites), complex)
        for (a, b), (cells, places, shares, rim) in self._bonds.items():
            waves = np.exp(1j * cells @ momenta.T) * shares[:, None] * ~(rim[:, None] & inner)
            on_sites = np.zeros((sites, len(momenta)), complex)
            np.add.at(on_sites, places, waves)
            lattice = on_sites.reshape(*self._size, len(momenta))
            in_zone = np.fft.fftn(lattice, axes=range(len(self._size)), norm="forward")
            found[a, b] = in_zone.reshape(sites, len(momenta)).T
        return found
