"""The hopping that joins the sites of an impurity's lattice, as it multiplies strips.

The energies ε_k are counted from their mean over the grid, which belongs to the site, and in units
of their rms. They are held as iε_k, whose products with G have its symmetry, and are real with it.
"""

import numpy as np

from qttnegf.approximations.model import Model
from qttnegf.contour.imaginary import ImaginaryAxis
from qttnegf.solvers.causal.self_energy.distribution import Distribution
from qttnegf.solvers.causal.self_energy.times import StripTimes
from qttnegf.solvers.causal.strips import as_strip, by_flavour, fold, on_nodes, unfold
from qttnegf.solvers.thermal import matsubara
from qttnegf.system.species import FERMION, Species

# Folding asks a species only for its statistics, and whether it is real.
_ANY_SITE = Species.on_one_site(FERMION, 1, 1, real=False)


class Bands:
    """At this rank's points, and at the times of a strip. Local strips have one complex point."""

    def __init__(self, model: Model, where: Distribution, times: StripTimes) -> None:
        assert model.impurity
        self.rms = model.impurity.hopping or model.energy_unit
        hamiltonian, returning = model.problem.hamiltonian, model.impurity.returning
        self._where, species, nodes = where, where.species, len(times.nodes)
        amplitudes = hamiltonian.amplitudes(times.columns.real) / self.rms
        amplitudes[times.columns.real == 0] = hamiltonian.hoppings.values / self.rms  # imaginary
        waves = np.exp(1j * (where.momenta @ hamiltonian.hoppings.cells.T)) - returning
        bands = np.tensordot(waves, amplitudes, (1, 1))
        bands = 1j * (bands.real if species.flavours == 1 else species.in_basis(bands, where.rows))
        dtype = times.dtype if species.real else np.promote_types(times.dtype, np.complex64)
        self._columns = (bands.real if species.real else bands).astype(dtype)
        """iε as (point, column, a, b)."""
        self._nodes, hops = self._columns[:, -nodes:], amplitudes[:, ~returning]
        returns = hops.conj().transpose(2, 3, 0, 1) @ hops[-nodes:].transpose(2, 3, 1, 0)
        self._returns = returns.real[:, :, None].astype(times.dtype)
        """Σ_R t_ab(R,t) conj t_ab(R,t′), as (a, b, component, column, node)."""

    def there_and_back(self, green: np.ndarray) -> np.ndarray:
        """The first term of Δ, one hop to another site and one back, from the site's G."""
        sites = diagonal(by_flavour(green, len(self._returns))[0])
        return as_strip(as_matrices((self._returns * sites).sum(axis=1))[None])

    def kernel(self, rows: slice, locator: np.ndarray) -> np.ndarray:
        """L ε_k at these points. A real G_k is held without its factor i, which this then keeps."""
        factor = self.rms if self._where.species.real else -1j * self.rms
        return self._on_the_right(factor * locator, rows)

    def moments(self, green: np.ndarray) -> np.ndarray:
        """⟨ε_k G_k⟩ and ⟨ε_k G_k ε_k⟩ as local strips. All ranks call this together."""
        average, left = self._where.share_of_average, self._on_the_left(green)
        parts = -1j * average(left), -average(self._on_the_right(left, slice(None)))
        return self._where.ranks.sum(np.array(parts))

    def thermal_green(
        self, axis: ImaginaryAxis, locator: np.ndarray, scale: float = 1.0
    ) -> np.ndarray:
        """G_k from the local L, each as (point, a, b, τ), with this factor on the hopping."""
        source, energies = thermal_at_points(self._where, locator), self._columns[:, 0] / 1j
        energies = energies.real if self._where.species.flavours == 1 else energies
        kernel = scale * self.rms * matsubara.times_matrix(source, energies)
        return matsubara.dyson(axis, kernel, source, FERMION)

    def _on_the_left(self, strip: np.ndarray) -> np.ndarray:
        """iε(t) X(t,t′)."""
        if self._nodes.shape[3] == 1:
            return strip * self._nodes[:, None, None, :, 0, 0]
        return strip @ on_nodes(self._nodes)[:, None]

    def _on_the_right(self, strip: np.ndarray, rows: slice) -> np.ndarray:
        """X(t,t′) iε(t′), for a strip of the newest columns."""
        count = self._columns.shape[3]
        bands = self._columns[rows, None, -(strip.shape[2] // count) :]
        if count == 1:
            return strip * bands[..., 0]
        split = strip.reshape(len(strip), 2, bands.shape[2], count, strip.shape[3])
        return (bands.mT @ split).reshape(strip.shape)


def at_points(where: Distribution, strip: np.ndarray) -> np.ndarray:
    """A local strip as G is held at each of this rank's points."""
    held = where.from_local(strip, slice(None))
    return np.broadcast_to(held, (len(where.points), *held.shape[1:]))


def thermal_at_points(where: Distribution, values: np.ndarray) -> np.ndarray:
    """The same for a function of τ."""
    return unfold(at_points(where, fold(values, _ANY_SITE)), where.species)


def diagonal(matrices: np.ndarray) -> np.ndarray:
    """From (a, b, …) to (flavour, …)."""
    return np.einsum("aa...->a...", matrices)


def as_matrices(values: np.ndarray) -> np.ndarray:
    """The inverse of `diagonal`."""
    matrices = np.zeros((len(values), *values.shape), values.dtype)
    diagonal(matrices)[...] = values
    return matrices
