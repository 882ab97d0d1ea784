"""Equal-time observables, per site.

d = ⟨∂H/∂U⟩ + n − ¼,    e_phonon = ⟨XΩX + PΩP⟩/4 − Tr Ω/2 + force · ⟨X⟩
"""

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.analysis.band_occupations import InitialBands
from qttnegf.analysis.elements import GREEN
from qttnegf.analysis.flows import given_to_baths
from qttnegf.analysis.moments import Moments, moments
from qttnegf.analysis.results import Results, require_rows
from qttnegf.analysis.table import Table, flatten, momentum_columns, stack

_LAST = ("x_squared_", "e_phonon_", "displacement", "n_excited")


def observables(results: Results, times: ArrayLike, excited: bool = True) -> Table:
    """With several orbitals, `excited` adds `n_excited`, for which the bands are diagonalized."""
    bands = InitialBands(results) if excited and results.problem.crystal.orbitals > 1 else None
    table = stack(
        [
            _observables(now) | ({"n_excited": bands.excited(now)} if bands else {})
            for now in moments(results, times)
        ]
    )
    if results.problem.baths:
        table["heat"] = given_to_baths(results, table["t"])[0]
    # These come last, so that no older column moves.
    for name in [name for name in table if name.startswith(_LAST)]:
        table[name] = table.pop(name)
    return table


def occupations(results: Results, times: ArrayLike, indices: np.ndarray) -> np.ndarray:
    """n_k as (time, momentum), the mean over orbitals, for a list of momentum indices."""
    results.require_momenta()
    require_rows(np.size(times) * len(indices))
    points, weights = results.problem.zone.locate(indices), GREEN.weights(results.model)
    parts = (np.tensordot(now.known.density_matrix, weights, 2) for now in moments(results, times))
    return np.concatenate([part.real[:, points] for part in parts])


def density_matrices(results: Results, times: ArrayLike, indices: np.ndarray) -> np.ndarray:
    """ρ_ab(k) = ⟨c†_b c_a⟩ between the orbitals, as (time, momentum, a, b)."""
    results.require_momenta()
    points, normal = results.problem.zone.locate(indices), results.problem.flavours.normal
    parts = (now.known.density_matrix[:, points] for now in moments(results, times))
    return np.concatenate([normal @ part @ normal.T + 0j for part in parts])


def occupations_table(times: np.ndarray, indices: np.ndarray, values: np.ndarray) -> Table:
    return flatten({"t": times[:, None], **momentum_columns(indices), "n": values})


def _observables(now: Moments) -> Table:
    problem, times, by_orbital = now.model.problem, now.times, now.orbital_occupations
    density, e_kin = by_orbital.mean(axis=1), now.kinetic_energy
    e_int = now.model.interaction_energy(now.state, now.known.correlations)
    table = {"t": times, "density": density, "e_kin": e_kin, "e_int": e_int}
    table["e_total"] = e_kin + e_int
    if (force := now.forces.get("double_occupation", now.forces.get("U"))) is not None:
        table["double_occupation"] = force + density - 1 / 4
    if problem.branches:
        x_squared, energies = _of_branches(now)
        table |= {"x_squared": x_squared.sum(axis=1), "e_phonon": energies.sum(axis=1)}
        table["e_total"] += table["e_phonon"]
    if not problem.bethe:
        table |= _by_axis("j", now.current)
    if problem.crystal.orbitals > 1:
        table |= {f"n_{orbital}": column for orbital, column in enumerate(by_orbital.T)}
    if order := problem.flavours.order:
        table["order"] = order.value(now.state.excess[:, 0])
    if problem.field.pulses:
        table |= _by_axis("field", problem.field.electric(times))
        table |= _by_axis("potential", problem.field.potential(times))
    if len(problem.branches) > 1:
        table |= _numbered("x_squared", x_squared) | _numbered("e_phonon", energies)
    if problem.branches:
        means = 2 * now.known.amplitudes.real
        table |= {"displacement": means.mean(axis=1)} | _numbered("displacement", means)
    return table


def _of_branches(now: Moments) -> tuple[np.ndarray, np.ndarray]:
    """⟨X²⟩ and the energy, each per site and as (time, branch)."""
    problem, known = now.model.problem, now.known
    phonons, shape = problem.phonons, (len(now.times), len(problem.branches), -1)
    x_variance, p_variance = np.split(known.variances, 2, axis=1)
    mean_frequencies = phonons.zone.weights @ phonons.on_zone.mean(axis=2)
    energies = known.phonon_energies
    if energies is None:
        energies = mean_frequencies * (x_variance + p_variance) / 4
    amplitudes, uniform = known.amplitudes, phonons.matrices(phonons.zone.momenta[:1])[0]
    coherent = (amplitudes.conj() * (amplitudes @ uniform.T)).real.reshape(shape).mean(axis=2)
    displacements = 2 * amplitudes.real.reshape(shape)
    forces = np.transpose([branch.force(now.times) for branch in problem.branches])
    energies = energies - mean_frequencies / 2 + coherent + forces * displacements.mean(axis=2)
    return x_variance + (displacements**2).mean(axis=2), energies


def _numbered(name: str, columns: np.ndarray) -> Table:
    if columns.shape[1] == 1:
        return {name: columns[:, 0]}
    return {f"{name}_{number}": column for number, column in enumerate(columns.T)}


def _by_axis(name: str, vectors: np.ndarray) -> Table:
    return {f"{name}_{axis}": column for axis, column in zip("xyz", vectors.T, strict=False)}
