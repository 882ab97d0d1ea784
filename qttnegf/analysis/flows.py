"""What has entered and left the system since t = 0, per site: work, heat and particles."""

from collections.abc import Callable

import numpy as np

from qttnegf.analysis.moments import Moments, moments
from qttnegf.analysis.results import Results
from qttnegf.contour.quadrature import antiderivative


def work(results: Results, times: np.ndarray) -> np.ndarray:
    """The energy that the drives have put in: ∫₀ᵗ (E·j + Σ_λ ⟨∂H/∂λ⟩ dλ/dt).

    λ runs over interactions, energies, hoppings and forces. A jump at t = 0 is in E(0) already.
    """
    problem = results.problem
    couplings = problem.couplings | ({"hopping": problem.bethe_hopping} if problem.bethe else {})
    couplings |= problem.forces

    def power(now: Moments) -> np.ndarray:
        total = (problem.field.electric(now.times) * now.current).sum(axis=1)
        total += now.on_site(problem.hamiltonian.on_site_rate(now.times))
        if problem.crystal.shaken:
            total += now.on_bonds(problem.hamiltonian.shaking_rate(now.times))
        for name, coupling in couplings.items():
            total += coupling.rate(now.times) * now.forces.get(name, 0)
        return total[:, None]

    def driven(nodes: np.ndarray) -> np.ndarray:
        changing = np.any([drive.rate(nodes) for drive in problem.drives], axis=0)
        return problem.field.electric(nodes).any(axis=-1) | changing

    return _accumulated(results, times, power, 1, driven)[:, 0]


def given_to_baths(results: Results, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The energy and the particles, both from the baths' own self-energies.

    The energy is what the baths and their coupling to the system have gained together.
    """
    baths, mu = results.model.reservoirs, results.solution.frame.mu
    if not baths:
        return np.zeros(len(times)), np.zeros(len(times))

    def total(now: Moments) -> np.ndarray:
        """As (time, quantity), with the power, the particle current and the coupling's energy."""
        flows = (bath.flows(now.known.correlations) for bath in baths)
        return np.sum([[f.power, f.particles, f.coupling_energy] for f in flows], axis=0).T

    energy, particles = _accumulated(results, times, lambda now: total(now)[:, :2], 2).T
    coupling = np.concatenate([total(now)[:, 2] for now in moments(results, np.append(0, times))])
    return energy + mu * particles + coupling[1:] - coupling[0], particles


def _accumulated(
    results: Results,
    times: np.ndarray,
    rates: Callable[[Moments], np.ndarray],
    count: int,
    acting: Callable[[np.ndarray], np.ndarray] = np.isfinite,
) -> np.ndarray:
    """∫₀ᵗ of so many rates, as (time, rate). They are zero at the times that are not `acting`."""

    def integrand(nodes: np.ndarray) -> np.ndarray:
        values, needed = np.zeros((*nodes.shape, count)), acting(nodes)
        if needed.any():
            values[needed] = np.concatenate([rates(now) for now in moments(results, nodes[needed])])
        return values

    # `antiderivative` has ten nodes a piece, and the solution needs up to 32 between two edges.
    problem, edges = results.problem, results.solution.edges
    quarters = np.linspace(edges[:-1], edges[1:], 5).ravel()
    breaks = [quarters, np.array(problem.kinks), problem.breaks(0.0, results.t_end)]
    return antiderivative(integrand, times, np.concatenate(breaks))
