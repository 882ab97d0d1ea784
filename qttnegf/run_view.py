"""`Run`, the public view of a stored run: times and momenta in, NumPy arrays out."""

# Annotations stay as they are written, so that `help` does not spell out ArrayLike.
from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.analysis import (
    band_occupations,
    conductivity,
    harmonics,
    kinetic,
    modes,
    observables,
    paths,
    phonon_modes,
    single_train,
    spectra,
    thermal,
)
from qttnegf.analysis.elements import Element
from qttnegf.analysis.results import Results
from qttnegf.analysis.two_time import two_time
from qttnegf.deck import Deck
from qttnegf.errors import InputError
from qttnegf.parallel.ranks import Ranks

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm
    from tensornetwork import FiniteMPS


class Run:
    """A stored run as of the moment it was opened, by `open_run` or `run`.

    `k` holds one momentum index j for each lattice vector, for k = Σ j_a b_a / L_a; None asks for
    the local function. A time or a `k` that the run lacks raises `InputError`.

    Examples
    --------
    The examples of the members use `result`, a ring of four free sites with the levels
    ε = −2, 0, 2, 0, and `driven`, the same ring after a weak kick at t = 2.

    >>> import numpy as np
    >>> import qttnegf
    >>> ring = {"kind": "hubbard", "approximation": "gw", "size": [4], "beta": 1.0, "U": 0.0}
    >>> tables = {"model": ring, "solver": {"t_max": 8.0, "tolerance": 1e-6}}
    >>> result = qttnegf.run(qttnegf.deck_from_dict(tables), "ring.run", quiet=True)
    >>> result
    <Run of the hubbard model, finished at t = 8>
    >>> kick = {"shape": "box", "amplitude": 0.01, "frequency": 0.0, "center": 2.0, "width": 0.5}
    >>> tables["pulse"] = kick | {"polarization": [1.0]}
    >>> driven = qttnegf.run(qttnegf.deck_from_dict(tables), "kick.run", quiet=True)
    """

    def __init__(self, results: Results) -> None:
        self._results = results

    def __repr__(self) -> str:
        return f"<Run of the {self.deck.model.kind} model, {self.status} at t = {self.t_end:g}>"

    @property
    def deck(self) -> Deck:
        """The deck that was solved, with its tables as attributes.

        Examples
        --------
        >>> result.deck.model.beta
        1.0
        """
        return self._results.deck

    @property
    def status(self) -> str:
        """One of "finished", "running", "stopped", "not converged" and "failed".

        Examples
        --------
        >>> result.status
        'finished'
        """
        return self._results.status

    @property
    def t_end(self) -> float:
        """The last time that has been solved. It is `t_max` in a finished run.

        Examples
        --------
        >>> result.t_end
        8.0
        """
        return self._results.t_end

    @property
    def mu(self) -> float:
        """The chemical potential: the deck's, or the one that was found for its filling.

        Examples
        --------
        >>> result.mu
        0.0
        """
        return float(self._results.solution.frame.mu)

    def observables(self, times: ArrayLike) -> dict[str, np.ndarray]:
        """The density, energies and current, as in `qttnegf analyze observables`.

        Parameters
        ----------
        times : array_like
            Any times from 0 to `t_end`.

        Returns
        -------
        dict of ndarray
            A column for each observable. Energies and currents are per site, for both spins.

        Examples
        --------
        The kinetic energy of the ring is −tanh β.

        >>> result.observables([0.0, 4.0])["e_kin"].round(4)
        array([-0.7616, -0.7616])
        """
        return observables.observables(self._results, times)

    def occupations(self, times: ArrayLike) -> np.ndarray:
        """The occupations n_k(t) = −i G^<_k(t,t), per spin, as the mean over orbitals.

        Parameters
        ----------
        times : array_like
            Any times from 0 to `t_end`.

        Returns
        -------
        ndarray
            With axes (time, kx[, ky, kz]), over the whole zone.

        Examples
        --------
        >>> result.occupations([4.0]).round(4)
        array([[0.8808, 0.5   , 0.1192, 0.5   ]])
        """
        return self._on_the_zone(observables.occupations(self._results, times, self._zone(times)))

    def band_occupations(self, times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The eigenstates of the initial mean-field Hamiltonian at k − A(t), and their filling.

        Parameters
        ----------
        times : array_like
            Any times from 0 to `t_end`.

        Returns
        -------
        energies, occupations : ndarray
            With axes (time, kx[, ky, kz], band). Energies increase, and are not counted from μ.

        Examples
        --------
        >>> energies, occupations = result.band_occupations([4.0])
        >>> energies[0, 0].round(4), occupations[0, 0].round(4)
        (array([-2.]), array([0.8808]))
        """
        energies, n = band_occupations.band_occupations(self._results, times, self._zone(times))
        return self._on_the_zone(energies), self._on_the_zone(n)

    def phonon_modes(self, times: ArrayLike) -> dict[str, np.ndarray]:
        """Each bare mode of the phonons, from its moments at equal times.

        Parameters
        ----------
        times : array_like
            Any times from 0 to `t_end`.

        Returns
        -------
        dict of ndarray
            `bare` and the renormalized `frequency`, the occupation `n`, and the `temperature`.
            Their axes are (time, qx[, qy, qz], branch, mode), with a mode for each site of a cell.

        Examples
        --------
        A free acoustic branch, whose uniform translation is left out:

        >>> model = {"kind": "holstein", "approximation": "migdal", "size": [2], "beta": 2.0}
        >>> branch = {"kind": "acoustic", "velocity": 0.4, "g": 0.0}
        >>> tables = {"model": model, "phonon": branch, "solver": {"t_max": 1.0}}
        >>> sound = qttnegf.run(qttnegf.deck_from_dict(tables), "sound.run", quiet=True)
        >>> found = sound.phonon_modes([1.0])
        >>> found["frequency"].ravel().round(3), found["temperature"].ravel().round(3)
        (array([nan, 0.8]), array([nan, 0.5]))
        """
        found = phonon_modes.phonon_modes(self._results, times, paths.whole_zone(self._results))
        return {name: self._on_the_zone(values) for name, values in found.items()}

    def density_matrix(self, times: ArrayLike) -> np.ndarray:
        """ρ_ab(k,t) = ⟨c†_b c_a⟩ = −i G^<_ab(k; t,t) between the orbitals, per spin.

        Parameters
        ----------
        times : array_like
            Any times from 0 to `t_end`.

        Returns
        -------
        ndarray
            Complex, with axes (time, kx[, ky, kz], a, b).

        Examples
        --------
        >>> result.density_matrix([0.0, 4.0]).shape
        (2, 4, 1, 1)
        """
        zone = self._zone(times)
        return self._on_the_zone(observables.density_matrices(self._results, times, zone))

    def modes(
        self, of: str, omega: ArrayLike | None = None, *, start: float | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The Fourier spectrum of an observable, in which a cos(Ωt) has a peak of height a.

        Parameters
        ----------
        of : str
            A column of `observables`.
        omega : array_like, optional
            Frequencies. The default covers the band.
        start : float, optional
            Leave out the times before this. The default is the end of the pulses and ramps.

        Returns
        -------
        spectrum, peaks : dict of ndarray
            Each has `omega` and `amplitude`. The highest peak comes first.

        Examples
        --------
        A sudden coupling to a filled band makes the lattice swing at its own frequency.

        >>> model = {"kind": "holstein", "approximation": "migdal", "size": [2], "beta": 5.0}
        >>> model |= {"mu": 4.0, "phonon_frequency": 3.0}
        >>> model["g"] = {"shape": "quench", "initial": 0.0, "final": 0.3}
        >>> deck = qttnegf.deck_from_dict({"model": model, "solver": {"t_max": 12.0}})
        >>> spectrum, peaks = qttnegf.run(deck, "swing.run", quiet=True).modes("e_int")
        >>> peaks["omega"].round(2), peaks["amplitude"].round(3)
        (array([3.]), array([0.06]))
        """
        signal = modes.Signal(self._results, of, start, omega)
        return signal.spectrum(), signal.peaks()

    def _zone(self, times: ArrayLike) -> np.ndarray:
        """The indices of all momenta, with a warning if a field has moved what they stand for."""
        kinetic.warn_of_moved_occupations(self._results, self._results.within(times))
        return paths.whole_zone(self._results)

    def _on_the_zone(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), *self._results.problem.size, *values.shape[2:])

    def green(
        self,
        t: ArrayLike,
        tp: ArrayLike,
        *,
        k: Sequence[int] | None = None,
        orbitals: Sequence[int] | None = None,
        anomalous: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The electrons' G^R = −iθ(t − t′)⟨{c(t), c†(t′)}⟩ and G^< = i⟨c†(t′) c(t)⟩.

        Parameters
        ----------
        t, tp : array_like
            Any times t and t′ from 0 to `t_end`.
        k : sequence of int, optional
            Momentum indices. Without them, the local function.
        orbitals : pair of int, optional
            The element between these two. Without them, the mean of the diagonal.
        anomalous : bool
            Give the part of G that an order creates, such as −i⟨T c↑ c↓⟩.

        Returns
        -------
        retarded, lesser : ndarray
            Complex, with axes (t, tp). At tp = t, G^R is its limit from below, −i.

        Examples
        --------
        The level at ε = −2 has G^R = −i exp(2i(t − t′)).

        >>> retarded, lesser = result.green([1.0], [0.0, 2.0], k=[0])
        >>> retarded.round(3)
        array([[0.909+0.416j, 0.   +0.j   ]])
        """
        return two_time(self._results, Element.of_green(orbitals, anomalous), k, t, tp)

    def boson(
        self,
        t: ArrayLike,
        tp: ArrayLike,
        *,
        k: Sequence[int] | None = None,
        orbitals: Sequence[int] | None = None,
        channel: str | None = None,
        branch: int | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The susceptibility χ or the pair ladder T (Hubbard), or the phonons' D.

        Parameters
        ----------
        t, tp : array_like
            Any times t and t′ from 0 to `t_end`.
        k : sequence of int, optional
            Momentum indices. Without them, the local function.
        orbitals : pair of int, optional
            The element between these two. Without them, the mean of the diagonal.
        channel : {"charge", "spin", "pair", "phonon"}, optional
            Which boson. Without it, the first of these that the run has.
        branch : int, optional
            That branch of the phonons. Without it, the mean of all.

        Returns
        -------
        retarded, lesser : ndarray
            Complex, with axes (t, tp).

        Examples
        --------
        For free electrons the local χ^<(t,t) is −i n(1 − n).

        >>> retarded, lesser = result.boson([3.0], [3.0])
        >>> lesser.imag.round(4)
        array([[-0.25]])
        """
        return two_time(self._results, Element("boson", orbitals, channel, branch=branch), k, t, tp)

    def self_energy(
        self,
        t: ArrayLike,
        tp: ArrayLike,
        *,
        k: Sequence[int] | None = None,
        orbitals: Sequence[int] | None = None,
        anomalous: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Σ^R and Σ^< of the interactions, without the mean field, baths or hybridization.

        Parameters
        ----------
        t, tp, k, orbitals, anomalous
            As for `green`.

        Returns
        -------
        retarded, lesser : ndarray
            Complex, with axes (t, tp). At tp = t, Σ^R is its limit from below.

        Examples
        --------
        In second Born at half filling, the local Σ^R(t,t) is −iU²/4.

        >>> model = ring | {"approximation": "second-born", "U": 1.0}
        >>> deck = qttnegf.deck_from_dict({"model": model, "solver": {"t_max": 1.0}})
        >>> retarded, lesser = qttnegf.run(deck, "born.run", quiet=True).self_energy([1.0], [1.0])
        >>> retarded.imag.round(3)
        array([[-0.25]])
        """
        return two_time(self._results, Element.of_self_energy(orbitals, anomalous), k, t, tp)

    def spectrum(
        self,
        time: ArrayLike,
        omega: ArrayLike,
        *,
        probe: float,
        k: Sequence[int] | None = None,
        orbitals: Sequence[int] | None = None,
        anomalous: bool = False,
        momentum: ArrayLike | None = None,
        minus: float | None = None,
        comm: Intracomm | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The spectra that a photoemission probe exp(−(t − time)²/2 probe²) measures.

        Parameters
        ----------
        time : float or array_like
            The centre of the probe, or several. Keep it four widths from both ends of the run.
        omega : array_like
            Frequencies, counted from μ.
        probe : float
            The width of the probe.
        k : sequence of int, optional
            Indices of a canonical momentum. Without them or `momentum`, the local spectra.
        orbitals : pair of int, optional
            The element between these two. Without them, the mean of the diagonal.
        anomalous : bool
            Give the part of G that an order creates, such as −i⟨T c↑ c↓⟩.
        momentum : array_like, optional
            Any kinetic momentum, in units of the reciprocal vectors, or a list of them. Off the
            grid G is solved anew, so ask for all momenta and times in one call.
        minus : float, optional
            Subtract the spectra at this time.
        comm : mpi4py communicator, optional
            Its ranks share the momenta. All of them make this call, and get the whole result.

        Returns
        -------
        spectral, occupied : ndarray
            A(ω,t), which integrates to 1, and its occupied part N(ω,t). The axes are
            (time, momentum, ω), without the first two where only one was given.

        Examples
        --------
        A free level gives a Gaussian of height probe/√π, filled by the Fermi function.

        >>> spectral, occupied = result.spectrum(4.0, [-2.0], probe=0.8, k=[0])
        >>> spectral.round(3), (occupied / spectral).round(4)
        (array([0.451]), array([0.8808]))
        """
        if k is not None and momentum is not None:
            raise InputError("give either k or momentum, not both")
        where = k if momentum is None else paths.Momenta(np.atleast_2d(np.asarray(momentum, float)))
        element, ranks = Element.of_green(orbitals, anomalous), Ranks(comm)
        found = spectra.photoemission(
            self._results, time, probe, omega, where, element, minus, ranks
        )
        shape = np.shape(time) + (() if momentum is None else np.shape(momentum)[:-1])
        return found.values["spectral"].reshape(*shape, -1), found.values["occupied"].reshape(
            *shape, -1
        )

    def boson_spectrum(
        self,
        time: float,
        omega: ArrayLike,
        *,
        window: float,
        k: Sequence[int] | None = None,
        orbitals: Sequence[int] | None = None,
        channel: str | None = None,
        branch: int | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The screened interaction W = v + vχv, or the phonon's D, Fourier transformed in t − t′.

        Parameters
        ----------
        time : float
            The mean time (t + t′)/2. Keep it two widths from both ends of the run.
        omega : array_like
            Frequencies.
        window : float
            The width of the Gaussian in t − t′.
        k : sequence of int, optional
            Momentum indices. Without them, the local function.
        orbitals : pair of int, optional
            The element between these two. Without them, the mean of the diagonal.
        channel : {"charge", "spin", "pair", "phonon"}, optional
            Which boson. Without it, the first of these that the run has.
        branch : int, optional
            That branch of the phonons. Without it, the mean of all.

        Returns
        -------
        retarded, lesser : ndarray
            W^R(ω,t) and W^<(ω,t), complex.

        Examples
        --------
        A free phonon of frequency 2 has its line there.

        >>> model = {"kind": "holstein", "approximation": "migdal", "size": [2], "beta": 1.0}
        >>> model |= {"g": 0.0, "phonon_frequency": 2.0}
        >>> deck = qttnegf.deck_from_dict({"model": model, "solver": {"t_max": 8.0}})
        >>> phonons = qttnegf.run(deck, "phonons.run", quiet=True)
        >>> retarded, lesser = phonons.boson_spectrum(4.0, [1.0, 2.0, 3.0], window=1.5)
        >>> retarded.imag.round(2)
        array([-0.61, -1.88, -0.61])
        """
        element = Element("boson", orbitals, channel, branch=branch)
        found = spectra.boson_spectra(self._results, float(time), window, omega, k, element).values
        retarded = found["retarded_re"] + 1j * found["retarded_im"]
        return retarded[0, 0], 1j * found["lesser_im"][0, 0]

    def harmonics(self, omega: ArrayLike) -> dict[str, np.ndarray]:
        """The radiated intensity |ω ∫ sin²(πt/t_end) j(t) exp(iωt) dt|² of a run with a pulse.

        Parameters
        ----------
        omega : array_like
            Frequencies.

        Returns
        -------
        dict of ndarray
            `omega`; `order`, which is ω over the first pulse's frequency; `intensity`; and its
            Cartesian parts `intensity_x`, ….

        Examples
        --------
        A lattice with inversion symmetry radiates at odd orders only.

        >>> laser = {"shape": "gaussian", "amplitude": 20.0, "frequency": 10.0, "center": 4.0}
        >>> laser |= {"width": 1.0, "polarization": [1.0]}
        >>> deck = qttnegf.deck_from_dict(result.deck.resolved() | {"pulse": laser})
        >>> table = qttnegf.run(deck, "laser.run", quiet=True).harmonics([10.0, 20.0, 30.0])
        >>> table["order"], table["intensity"].round()
        (array([1., 2., 3.]), array([83.,  0., 10.]))
        """
        return harmonics.harmonics(self._results, omega)

    def conductivity(
        self, reference: Run, omega: ArrayLike, *, damping: float
    ) -> dict[str, np.ndarray]:
        """The optical conductivity δj(z)/δE(z) along this run's probe, at z = ω + i·damping.

        δ is this run minus the reference, and f(z) = ∫ f(t) exp(izt) dt. There is a warning if
        the probe is strong, or if the signal is lost in the tolerance or cut off by `t_end`.

        Parameters
        ----------
        reference : Run
            The same run without the probe pulse. Any other change of physics is an `InputError`.
        omega : array_like
            Frequencies.
        damping : float
            The broadening η. Use 5 or more over the time that follows the probe.

        Returns
        -------
        dict of ndarray
            `omega`, `sigma_re` and `sigma_im`. With two Cartesian components or more, `hall_re` and
            `hall_im` follow, and with three also the parts of `hall_x` and `hall_y`.

        Examples
        --------
        Free electrons on a chain have σ = −e_kin / (η − iω).

        >>> driven.conductivity(result, [0.0, 2.0], damping=2.0)["sigma_re"].round(3)
        array([0.381, 0.19 ])
        """
        if not isinstance(reference, Run):
            raise InputError(f"reference = {reference!r}: give a Run, as `open_run` returns it")
        return conductivity.conductivity(self._results, reference._results, damping, omega)

    def thermal(self) -> dict[str, np.ndarray]:
        """The thermal state with the run's final energy, density and couplings.

        It is found by solving the equilibrium problem at a series of β, in this process.

        Returns
        -------
        dict of ndarray
            `quantity` names the rows: `beta`, `mu` and the observables. `run` holds the initial β
            and μ and the last values, and `thermal` those of the thermal state. If no positive
            temperature fits, there is a warning and `thermal` is NaN.

        Examples
        --------
        >>> table = result.thermal()
        >>> state = dict(zip(table["quantity"], table["thermal"]))
        >>> print(f"{state['beta']:.3f} {state['e_kin']:.4f}")
        1.000 -0.7616
        """
        return thermal.thermal(self._results)

    def train(
        self,
        component: str,
        *,
        k: Sequence[int] | None = None,
        orbitals: Sequence[int] | None = None,
        anomalous: bool = False,
        t_max: float | None = None,
        bits: int = single_train.DEFAULT_BITS,
        cutoff: float = single_train.PAPER_CUTOFF,
    ) -> FiniteMPS:
        """G(t,t′) as one quantics tensor train, on the times (i + ½) t_max / 2^bits.

        Parameters
        ----------
        component : {"lesser", "retarded"}
            As `green` gives it, so G^R is −i at t′ = t and 0 for t′ > t.
        k : sequence of int, optional
            Momentum indices. Without them, the local function.
        orbitals, anomalous : optional
            The element of G, as for `green`.
        t_max : float, optional
            The end of both time axes. The default is `t_end`.
        bits : int
            The number of legs, from 2 to 40.
        cutoff : float
            The share of the squared Frobenius norm that each bond may drop. Where √cutoff is below
            the run's relative error, the train keeps that error too, in larger bonds.

        Returns
        -------
        tensornetwork.FiniteMPS
            Its centre is the last tensor, which holds the norm. Tensors have the axes (left bond,
            leg, right bond). The legs have size 4, begin with the coarsest bit, and are indexed
            2·(bit of t) + (bit of t′).

        Examples
        --------
        A free level is a product of exponentials, so G^< has bonds of 1. G^R needs 2 for its step.

        >>> mps = result.train("retarded", k=[0], bits=4, cutoff=1e-8)
        >>> [tensor.shape for tensor in mps.tensors]
        [(1, 4, 2), (2, 4, 2), (2, 4, 2), (2, 4, 1)]
        """
        from tensornetwork import FiniteMPS

        end = self.t_end if t_max is None else t_max
        element = Element.of_green(orbitals, anomalous)
        train = single_train.single_train(self._results, component, k, end, bits, cutoff, element)
        # The library's own canonical form would divide by the norm.
        mps = FiniteMPS(train.orthogonalized().cores, canonicalize=False, backend="numpy")
        mps.center_position = len(mps) - 1
        return mps
