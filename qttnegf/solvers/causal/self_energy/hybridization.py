"""The Δ that a site sees, from its own G: that of the baths, and that of the lattice.

A lattice needs no Σ. With the locator L = (i∂_t + μ − Σ)⁻¹, and ε_k less its mean over the zone,

    L = G − (G∗Δ) ∗ L,      G_k = L + L ε_k ∗ G_k,      Δ = ⟨ε_k G_k ε_k⟩ − ⟨ε_k G_k⟩ ∗ Δ,

where ⟨ ⟩ is that mean. All three are Volterra equations of the second kind, and so stable (Aoki,
Tsuji, Eckstein, Kollar, Oka, Werner, Rev. Mod. Phys. 86, 779). L holds the baths' Σ too.
Here ε_k is counted in units of its rms, and Δ in the square of that, so that no function exceeds 1.
"""

from collections.abc import Sequence

import numpy as np

from qttnegf.contour.imaginary import ImaginaryAxis
from qttnegf.solvers.causal.self_energy.bands import Bands, as_matrices, diagonal, thermal_at_points
from qttnegf.solvers.causal.self_energy.real_space import Diagrams
from qttnegf.solvers.causal.self_energy.thermal import thermal_times
from qttnegf.solvers.causal.self_energy.times import StripTimes
from qttnegf.solvers.causal.strips import (
    SPECTRAL,
    STATISTICAL,
    as_strip,
    by_flavour,
    fold,
    unfold,
)
from qttnegf.solvers.thermal import matsubara
from qttnegf.solvers.thermal.impurity import Medium
from qttnegf.system.species import FERMION
from qttnegf.terms.base import Diagram
from qttnegf.terms.non_crossing import Lines

LOCATOR, HYBRIDIZATION = "locator", "hybridization"
"""The names of L and of the lattice's Δ among a run's functions."""


class Surroundings:
    """All ranks call each method together. Local strips are complex, and over flavours."""

    def __init__(self, diagrams: Diagrams) -> None:
        self._diagrams, model = diagrams, diagrams.model
        self.terms = [term for term in model.diagrams if term is not model.impurity]
        """The baths, and the hybridization of the Bethe lattice."""

    def self_energy(
        self, terms: Sequence[Diagram], green: np.ndarray, times: StripTimes
    ) -> np.ndarray:
        """The strip of some `terms`, from that of the site's G."""
        if not terms:
            return np.zeros_like(green)
        return self._diagrams.evaluate(terms, green, times, lambda term, bubble: [])

    def thermal(
        self, axis: ImaginaryAxis, green: np.ndarray, lattice: np.ndarray | None, scale: float
    ) -> Medium:
        """A `MediumOf`."""
        model, electrons = self._diagrams.model, self._diagrams.electrons
        times, site = thermal_times(model, axis), self._diagrams.site.species
        green = as_matrices(green)[None]
        total = scale**2 * unfold(self.self_energy(self.terms, fold(green, site), times), site)
        if model.problem.bethe:
            by_point = thermal_at_points(electrons, green)
            return Medium(diagonal(total[0].real), np.empty(0), by_point, {})
        bands = Bands(model, electrons, times)
        hopping, lattice = scale * bands.rms, 0 * green if lattice is None else lattice
        returning = hopping**2 * matsubara.convolve(axis, green, lattice, FERMION)
        locator = matsubara.dyson(axis, -returning, green, FERMION)
        by_point = bands.thermal_green(axis, locator, scale)
        moments = bands.moments(fold(by_point, electrons.species))
        first, second = (unfold(strip, site).real for strip in moments)
        lattice = matsubara.dyson(axis, -hopping * first, second, FERMION)
        local = {LOCATOR: locator, HYBRIDIZATION: lattice}
        return Medium(diagonal((total + hopping**2 * lattice)[0].real), lattice, by_point, local)


def electron_lines(strip: np.ndarray, flavours: int) -> Lines:
    """iX^> and −iX^< of each flavour, from a local strip."""
    values = diagonal(by_flavour(strip, flavours)[0])
    spectral, statistical = 0.5j * values[:, SPECTRAL], 0.5 * values[:, STATISTICAL]
    return Lines(spectral + statistical, spectral - statistical)


def electron_strip(lines: Lines) -> np.ndarray:
    """The inverse of `electron_lines`."""
    values = np.stack([-1j * (lines.direct + lines.around), lines.direct - lines.around], axis=1)
    return as_strip(as_matrices(values)[None])
