"""The state of each phonon mode, from the moments of δX and δP at equal times.

The modes are the bare ones, and the mean displacement is left out. With dX/dt = ΩP,

    n = ⟨δb†δb⟩,    Ω_r² = ⟨(dX/dt)²⟩/⟨X²⟩,    coth(Ω_r/2T) = √(⟨X²⟩⟨P²⟩ − ⟨XP⟩²) + n_q − n_−q.

So Ω_r and T are those of the free oscillator in equilibrium that has the same moments. Neither
needs a window in time, which the slow acoustic modes would outlast.
"""

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.analysis.results import Results, require_rows
from qttnegf.analysis.table import Table, flatten
from qttnegf.errors import InputError
from qttnegf.solvers.base import KeepsPhonons

_DEGENERATE = 1e-9  # of the highest frequency


def phonon_modes(results: Results, times: ArrayLike, indices: np.ndarray) -> dict[str, np.ndarray]:
    """`bare`, `frequency`, `n` and `temperature`, each as (time, momentum, branch, mode).

    Modes of one bare frequency share their mean moments. A translation has NaN for all but `bare`.
    """
    problem, times, solution = results.problem, results.within(times), results.solution
    if not results.model.has_phonons:
        raise InputError("this run has no phonons; give its deck a [phonon]")
    if not isinstance(solution, KeepsPhonons):
        raise InputError('only method = "causal" stores the occupation of each phonon')
    phonons, branches = problem.phonons, len(problem.branches)
    require_rows(len(times) * len(indices) * phonons.modes)
    bare, states = phonons.spectrum(2 * np.pi * indices / problem.size)
    moments = solution.phonon_moments(times, indices)
    moments = moments.reshape(*moments.shape[:2], *(2, branches, phonons.sites) * 2)
    own = np.einsum("qim,tqxbiybj,qjm->xytqbm", states.conj(), moments, states)
    alike = np.abs(bare[..., None] - bare[..., None, :]) <= _DEGENERATE * problem.phonon_frequency
    own = np.einsum("qbmn,xytqbn->xytqbm", alike / alike.sum(axis=-1, keepdims=True), own)
    xx, xp, _, pp = np.where(bare > 0, own, np.nan).reshape(4, *own.shape[2:])
    xx, pp = xx.real, pp.real
    frequency = bare * np.sqrt(pp / xx)
    quanta = (np.sqrt(xx * pp - xp.real**2) + xp.imag - 1) / 2
    with np.errstate(divide="ignore"):  # within its error, an empty mode has no temperature
        temperature = frequency / np.log1p(1 / quanta.clip(min=0))
    return {
        "bare": np.broadcast_to(bare, xx.shape),
        "frequency": frequency,
        "n": (xx + pp) / 4 + (xp.imag - 1) / 2,
        "temperature": temperature,
    }


def phonon_table(times: np.ndarray, keys: Table, values: dict[str, np.ndarray]) -> Table:
    """`keys` are the columns of the momenta."""
    branches, modes = values["n"].shape[2:]
    momenta = {name: np.reshape(column, (-1, 1, 1)) for name, column in keys.items()}
    numbers = {"branch": np.arange(branches)[:, None], "mode": np.arange(modes)}
    return flatten({"t": times[:, None, None, None]} | momenta | numbers | values)
