"""`Run`, the public view of a stored run: times and momenta in, NumPy arrays out."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.analysis import observables, paths, spectra
from qttnegf.analysis.results import Results
from qttnegf.deck import Deck


class Run:
    """A stored run as of the moment it was opened, by `open_run` or `run`.

    `k` holds one momentum index j for each axis, for k = 2πj/L; None asks for the local function.
    A time or a `k` that the run lacks raises `InputError`.
    """

    def __init__(self, results: Results) -> None:
        self._results = results

    def __repr__(self) -> str:
        return f"<Run of the {self.deck.model.kind} model, {self.status} at t = {self.t_end:g}>"

    @property
    def deck(self) -> Deck:
        return self._results.deck

    @property
    def status(self) -> str:
        """One of "finished", "running", "stopped", "not converged" and "failed"."""
        return self._results.status

    @property
    def t_end(self) -> float:
        """The last time that has been solved."""
        return self._results.t_end

    def observables(self, times: ArrayLike) -> dict[str, np.ndarray]:
        """The columns of `qttnegf analyze observables`, at any times."""
        return observables.observables(self._results, times)

    def occupations(self, times: ArrayLike) -> np.ndarray:
        """n_k per spin, with axes (time, kx[, ky, kz])."""
        values = observables.occupations(self._results, times, paths.whole_zone(self._results))
        return values.reshape(-1, *self.deck.model.size)

    def green(
        self, t: ArrayLike, tp: ArrayLike, *, k: Sequence[int] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """G^R and G^<, with axes (t, tp). At tp = t, G^R is its limit from below, −i."""
        return observables.two_time(self._results, "green", k, t, tp)

    def boson(
        self, t: ArrayLike, tp: ArrayLike, *, k: Sequence[int] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `green`, for χ (Hubbard) or D (Holstein)."""
        return observables.two_time(self._results, "boson", k, t, tp)

    def spectrum(
        self, time: float, omega: ArrayLike, *, probe: float, k: Sequence[int] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """A(ω,t), which integrates to 1, and N(ω,t), for the probe exp(−t²/2 probe²)."""
        found = spectra.photoemission(self._results, float(time), probe, omega, k).values
        return found["spectral"][0, 0], found["occupied"][0, 0]

    def boson_spectrum(
        self, time: float, omega: ArrayLike, *, window: float, k: Sequence[int] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """W^R(ω,t) and W^<(ω,t), or those of D, for a Gaussian of width `window` in t − t′."""
        found = spectra.boson_spectra(self._results, float(time), window, omega, k).values
        retarded = found["retarded_re"] + 1j * found["retarded_im"]
        return retarded[0, 0], 1j * found["lesser_im"][0, 0]
