"""The state of each phonon mode, from the moments of δX and δP at equal times.

The modes are the bare ones, and the mean displacement is left out. With dX/dt = ΩP,

    n = ⟨δb†δb⟩,    Ω_r² = ⟨(dX/dt)²⟩/⟨X²⟩,    coth(Ω_r/2T) = √(⟨X²⟩⟨P²⟩ − ⟨XP⟩²) + n_q − n_−q.

So Ω_r and T are those of the free oscillator in equilibrium that has the same moments. Neither
needs a window in time, which the slow acoustic modes would outlast. But the electrons dress a
mode even in the ground state, so this T is too high where a mode holds fewer quanta than that adds.
"""

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.analysis.results import Results, require_rows, warn
from qttnegf.analysis.table import Table, flatten, momentum_columns
from qttnegf.errors import InputError
from qttnegf.solvers.base import KeepsPhonons

_DEGENERATE = 1e-9  # of the highest frequency


def phonon_modes(results: Results, times: ArrayLike, indices: np.ndarray) -> dict[str, np.ndarray]:
    """`bare`, `frequency`, `n` and `temperature`, each as (time, momentum, branch, mode).

    Modes of one bare frequency share their mean moments. A translation has NaN for all but `bare`.
    """
    problem, times, solution = results.problem, results.within(times), _keeper(results)
    if times.min() < solution.phonons_from:
        raise _not_stored(results)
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
    return {
        "bare": np.broadcast_to(bare, xx.shape),
        "frequency": frequency,
        "n": (xx + pp) / 4 + (xp.imag - 1) / 2,
        "temperature": temperature(results, frequency, quanta),
    }


def temperature(results: Results, frequency: np.ndarray, quanta: np.ndarray) -> np.ndarray:
    """That at which Bose's function gives these quanta; NaN where they are within their error."""
    known = np.where(quanta > results.deck.solver.tolerance, quanta, np.nan)
    return frequency / np.log1p(1 / known)


def phonon_table(
    results: Results, times: np.ndarray, indices: np.ndarray, values: dict[str, np.ndarray]
) -> Table:
    branches, modes = values["n"].shape[2:]
    keys = {"t": times[:, None, None, None]}
    keys |= {} if results.problem.bethe else momentum_columns(indices[:, None, None])
    keys |= {"branch": np.arange(branches)[:, None], "mode": np.arange(modes)}
    return flatten(keys | values)


def stored_times(results: Results, times: np.ndarray) -> np.ndarray:
    """Those at which the modes are known: all, unless an older version began the run."""
    first = _keeper(results).phonons_from
    if first > times[-1]:
        raise _not_stored(results)
    if first > times[0]:
        warn(f"an older version made this run up to t = {first:.6g}, so the phonons begin there")
    return times[times >= first]


def _keeper(results: Results) -> KeepsPhonons:
    if not results.model.has_phonons:
        raise InputError("this run has no phonons; give its deck a [phonon]")
    if not isinstance(results.solution, KeepsPhonons):
        raise InputError('only method = "causal" stores the occupation of each phonon')
    return results.solution


def _not_stored(results: Results) -> InputError:
    return InputError(
        f"up to t = {min(_keeper(results).phonons_from, results.t_end):.6g} this run was made by a "
        "version that did not store each phonon's occupation; run its deck anew, or extend it and "
        "ask for later times"
    )
