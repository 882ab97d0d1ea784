"""The Δ that a site sees, from its own G: that of the baths, and that of the lattice.

A lattice needs no self-energy. With Z = (i∂_t + μ − Σ)⁻¹, and with ε_k less its mean over the zone,

    Z = G − (G∗Δ) ∗ Z,      G_k = Z + Z ε_k ∗ G_k,      Δ = ⟨ε_k G_k ε_k⟩ − ⟨ε_k G_k⟩ ∗ Δ,

where ⟨ ⟩ is that mean. All three are Volterra equations of the second kind, and so stable (Aoki,
Tsuji, Eckstein, Kollar, Oka, Werner, Rev. Mod. Phys. 86, 779). Z holds the baths' Σ too.
Here ε_k is counted in units of its rms, and Δ in the square of that, so that no function exceeds 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qttnegf.contour.imaginary import ImaginaryAxis
from qttnegf.solvers.causal.self_energy.real_space import Diagrams
from qttnegf.solvers.causal.self_energy.thermal import thermal_times
from qttnegf.solvers.causal.self_energy.times import StripTimes
from qttnegf.solvers.causal.strips import (
    SPECTRAL,
    STATISTICAL,
    as_strip,
    by_flavour,
    fold,
    on_nodes,
    unfold,
)
from qttnegf.solvers.thermal import matsubara
from qttnegf.solvers.thermal.impurity import Medium
from qttnegf.system.species import FERMION
from qttnegf.terms.base import Diagram
from qttnegf.terms.non_crossing import Lines

LOCATOR, HYBRIDIZATION = "locator", "hybridization"
"""The names of Z and of the lattice's Δ among a run's functions."""


@dataclass(frozen=True)
class Bands:
    """iε_k at this rank's points, as (point, time, a, b), at the nodes and columns of a strip.

    With the factor i, its products with G have the symmetry of G, and are real where that is.
    """

    nodes: np.ndarray
    columns: np.ndarray
    returns: np.ndarray
    """Σ_R t_ab(R,t) conj t_ab(R,t′) in the same unit, as (a, b, 1, column, node)."""

    def there_and_back(self, green: np.ndarray) -> np.ndarray:
        """The first term of Δ, one hop to another site and one back, from the site's G."""
        sites = _diagonal(by_flavour(green, len(self.returns))[0])
        return as_strip(_as_matrices((self.returns * sites).sum(axis=1))[None])

    def on_the_left(self, strip: np.ndarray) -> np.ndarray:
        """iε(t) X(t,t′)."""
        if self.nodes.shape[3] == 1:
            return strip * self.nodes[:, None, None, :, 0, 0]
        return strip @ on_nodes(self.nodes)[:, None]

    def on_the_right(self, strip: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """X(t,t′) iε(t′), for the newest columns at these points. The first axis may broadcast."""
        count = self.columns.shape[3]
        bands = self.columns[rows, None, -(strip.shape[2] // count) :]
        if count == 1:
            return strip * bands[..., 0]
        product = bands.mT @ strip.reshape(len(strip), 2, -1, count, strip.shape[3])
        return product.reshape(len(product), *strip.shape[1:])


class Surroundings:
    """All ranks call each method together. Local strips are complex, and over flavours."""

    def __init__(self, diagrams: Diagrams) -> None:
        model = diagrams.model
        assert model.impurity
        self._diagrams, self._electrons = diagrams, diagrams.electrons
        self._leaving = ~model.impurity.returning[:, None, None]
        self.terms = [term for term in model.diagrams if term is not model.impurity]
        """The baths, and the hybridization of the Bethe lattice."""
        self.rms = model.impurity.hopping or model.energy_unit
        """The unit of ε_k."""
        self._hoppings = model.problem.hamiltonian.hoppings

    def self_energy(
        self, terms: Sequence[Diagram], green: np.ndarray, times: StripTimes
    ) -> np.ndarray:
        """The strip of some `terms`, from that of the site's G."""
        if not terms:
            return np.zeros_like(green)
        return self._diagrams.evaluate(terms, green, times, lambda term, bubble: [])

    def bands(self, times: StripTimes) -> Bands:
        hamiltonian = self._diagrams.model.problem.hamiltonian
        amplitudes = hamiltonian.amplitudes(times.columns.real)
        amplitudes[times.columns.real == 0] = self._hoppings.values  # the imaginary branch
        amplitudes *= self._leaving / self.rms
        at_nodes, columns = amplitudes[-len(times.nodes) :], self._in_basis(amplitudes)
        returns = amplitudes.conj().transpose(2, 3, 0, 1) @ at_nodes.transpose(2, 3, 1, 0)
        real = self._electrons.species.real
        columns = (1j * columns).real if real else 1j * columns
        columns = columns.astype(times.dtype if real else np.promote_types(times.dtype, "c8"))
        returns = returns.real[:, :, None].astype(times.dtype)
        return Bands(columns[:, -len(times.nodes) :], columns, returns)

    def at_points(self, strip: np.ndarray) -> np.ndarray:
        """A local strip as G is held at each of this rank's points."""
        held = self._electrons.from_local(strip, slice(None))
        return np.broadcast_to(held, (len(self._electrons.rows), *held.shape[1:]))

    def moments(self, bands: Bands, green: np.ndarray) -> np.ndarray:
        """⟨ε_k G_k⟩ and ⟨ε_k G_k ε_k⟩ as local strips, from the strip of G_k."""
        average, left = self._electrons.share_of_average, bands.on_the_left(green)
        parts = -1j * average(left), -average(bands.on_the_right(left))
        return self._electrons.ranks.sum(np.array(parts))

    def thermal(
        self, axis: ImaginaryAxis, green: np.ndarray, lattice: np.ndarray | None, scale: float
    ) -> Medium:
        """A `MediumOf`."""
        model, electrons, site = self._diagrams.model, self._electrons, self._diagrams.site.species
        times, green = thermal_times(model, axis), _as_matrices(green)[None]
        total = unfold(self.self_energy(self.terms, fold(green, site), times), site)

        def at_points(local: np.ndarray) -> np.ndarray:
            return unfold(self.at_points(fold(local, site)), electrons.species)

        if model.problem.bethe:
            return Medium(scale**2 * _diagonal(total[0].real), np.empty(0), at_points(green), {})
        hopping, lattice = scale * self.rms, 0 * green if lattice is None else lattice
        returning = hopping**2 * matsubara.convolve(axis, green, lattice, FERMION)
        locator = matsubara.dyson(axis, -returning, green, FERMION)
        source, bands = at_points(locator), self.bands(times)
        energies = bands.nodes[:, 0] / 1j
        energies = energies.real if len(green[0]) == 1 else energies
        kernel = hopping * matsubara.times_matrix(source, energies)
        by_point = matsubara.dyson(axis, kernel, source, FERMION)
        moments = self.moments(bands, fold(by_point, electrons.species))
        first, second = (unfold(strip, site).real for strip in moments)
        lattice = matsubara.dyson(axis, -hopping * first, second, FERMION)
        total = scale**2 * total + hopping**2 * lattice
        local = {LOCATOR: locator, HYBRIDIZATION: lattice}
        return Medium(_diagonal(total[0].real), lattice, by_point, local)

    def _in_basis(self, amplitudes: np.ndarray) -> np.ndarray:
        """ε_k as (my point, time, a, b), from t_ab(R) as (time, cell, a, b)."""
        electrons = self._electrons
        waves = np.exp(1j * (electrons.momenta @ self._hoppings.cells.T))
        bands = np.tensordot(waves, amplitudes, (1, 1))
        if electrons.species.flavours == 1:
            return bands.real
        return electrons.species.in_basis(bands, electrons.rows)


def electron_lines(strip: np.ndarray, flavours: int) -> Lines:
    """iX^> and −iX^< of each flavour, from a local strip."""
    values = _diagonal(by_flavour(strip, flavours)[0])
    spectral, statistical = 0.5j * values[:, SPECTRAL], 0.5 * values[:, STATISTICAL]
    return Lines(spectral + statistical, spectral - statistical)


def electron_strip(lines: Lines) -> np.ndarray:
    """The inverse of `electron_lines`."""
    values = np.stack([-1j * (lines.direct + lines.around), lines.direct - lines.around], axis=1)
    return as_strip(_as_matrices(values)[None])


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("aa...->a...", matrices)


def _as_matrices(diagonal: np.ndarray) -> np.ndarray:
    matrices = np.zeros((len(diagonal), *diagonal.shape), diagonal.dtype)
    np.einsum("aa...->a...", matrices)[...] = diagonal
    return matrices
