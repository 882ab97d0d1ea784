"""Checks of a run against exact laws.

The tolerance bounds the error of each tabulated value. Every check allows what errors of that
size would make of it. Passing is necessary for a converged run, but not sufficient.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from qttnegf.analysis.elements import GREEN
from qttnegf.analysis.flows import given_to_baths, work
from qttnegf.analysis.moments import moments
from qttnegf.analysis.results import Results
from qttnegf.analysis.table import Table, flatten, momentum_columns, stack
from qttnegf.analysis.windows import sample_pairs

_SUM_RULE_TIMES = 8
# The positive half of 12 Chebyshev points, and the weights that give an odd function's slope at 0.
_STENCIL = chebyshev.chebpts2(13)[7:]
_SLOPE = np.linalg.inv(_STENCIL[:, None] ** np.arange(1, 12, 2))[0]


@dataclass(frozen=True)
class Check:
    name: str
    value: float
    allowed: float
    note: str = ""

    @property
    def holds(self) -> bool:
        return self.value <= self.allowed


@dataclass(frozen=True)
class Health:
    status: str
    checks: list[Check]
    conservation: Table
    sum_rules: Table

    @property
    def verdict(self) -> str:
        failed = ", ".join(check.name for check in self.checks if not check.holds)
        if self.status in ("not converged", "failed"):
            return f"UNRELIABLE: the run ended as '{self.status}'"
        for check in self.checks:
            if check.name == "memory_tail" and not check.holds:
                return f"SUSPECT: beyond the tolerance in {failed}; {check.note}"
        if failed:
            return (
                f"SUSPECT: beyond the tolerance in {failed}; rerun with a smaller one and compare"
            )
        if not self.checks:
            return "healthy: the thermal state has converged, and t_max = 0 leaves no law to check"
        so_far = "" if self.status == "finished" else f" so far (the run is {self.status})"
        return f"healthy{so_far}: every check is within the tolerance"

    def table(self) -> Table:
        return {
            "check": np.array([check.name for check in self.checks]),
            "value": np.array([check.value for check in self.checks]),
            "allowed": np.array([check.allowed for check in self.checks]),
            "holds": np.array([int(check.holds) for check in self.checks]),
            "note": np.array([check.note for check in self.checks]),
        }


def examine(results: Results, observed: Table) -> Health:
    """`observed` is the table of observables, from t = 0."""
    if not results.t_end:
        return Health(results.status, [], {}, {})
    laws, (rules, gain) = conservation(results, observed), sum_rules(results)
    problem, tolerance = results.problem, results.deck.solver.tolerance
    checks = [
        Check(name, float(np.abs(table[name]).max()), factor * tolerance, note)
        for table, name, factor, note in (
            (laws, "density_drift", 2.0 + bool(problem.baths), _density_note(results)),
            (laws, "energy_balance", 2.0 + bool(problem.baths) + _total_drive(results), ""),
            (rules, "zeroth_moment", 1.0, ""),
            (rules, "first_moment", gain, ""),
        )
    ]
    if results.model.impurity and not problem.particle_hole_symmetric:
        note = 'no test: "nca" obeys this sum rule only with particle-hole symmetry'
        checks[-1] = replace(checks[-1], value=0.0, note=note)
    if problem.order and not problem.order_field.largest and abs(observed["order"][0]) < tolerance:
        note = "symmetry keeps it zero; an instability would grow it from rounding errors"
        checks += [Check("unseeded_order", float(abs(observed["order"]).max()), tolerance, note)]
    if results.memory < math.inf:
        tail = results.solution.tail
        checks += [Check("memory_tail", tail.error, tolerance, tail.advice if tail.memory else "")]
    return Health(results.status, checks, laws, rules)


def conservation(results: Results, observed: Table) -> Table:
    """n(t) − n(0) and E(t) − E(0), with what the baths have taken, and less the work done."""
    times, spins = observed["t"], results.problem.spins
    supplied, (heat, particles) = work(results, times), given_to_baths(results, times)
    drift = observed["density"] - observed["density"][0] + particles / spins
    balance = observed["e_total"] - observed["e_total"][0] + heat - supplied
    if _makes_pairs(results):  # it takes them from a reservoir at μ
        drift, balance = 0 * drift, balance - results.solution.frame.mu * spins * drift
    return {"t": times, "density_drift": drift, "work": supplied, "energy_balance": balance}


def _makes_pairs(results: Results) -> bool:
    problem = results.problem
    return bool(problem.order_field.largest and (problem.flavours.charge < 0).any())


def _density_note(results: Results) -> str:
    if _makes_pairs(results):
        return "no test: a pairing field does not conserve particles"
    if results.problem.particle_hole_symmetric:
        return "no test: particle-hole symmetry is imposed; solver.symmetry = false lifts it"
    exchanged = any(term.exchanges_particles for term in results.model.diagrams)
    return "includes the particles that the baths took" if exchanged else ""


def sum_rules(results: Results) -> tuple[Table, float]:
    """The errors of ∫A_k dω = 1 and of ∫ωA_k dω = h_k(t) − μ, where h includes the mean field.

    A_k is the mean over orbitals, in relative time.
    The moments are the value and the slope of i(G^> − G^<) at t = t′. They are taken at single k,
    since symmetry alone makes the local first moment vanish at half filling. Also returns the
    factor by which the slope can magnify an error of G.
    """
    problem, edges = results.problem, results.solution.edges
    size = np.array(problem.size)
    points = np.unique(
        problem.zone.locate([0 * size, size // 2, size // (3 + np.arange(len(size)))])
    )
    spread = (np.arange(_SUM_RULE_TIMES) + 0.5) * results.t_end / _SUM_RULE_TIMES
    panels = np.unique(np.searchsorted(edges, spread))
    times, widths = (edges[panels] + edges[panels - 1]) / 2, np.diff(edges)[panels - 1]
    energy = results.model.top_frequency - problem.half_bandwidth
    reach = widths / np.maximum(2, widths * energy)
    relative = reach[:, None] * np.concatenate([[0], _STENCIL])
    later, earlier = (times[:, None] + sign * relative / 2 for sign in (1, -1))

    # With the motion at the expected frequency divided out, the first moment must vanish.
    turns = np.exp(1j * _mean_levels(results, points, times)[:, :, None] * relative)
    tables = []
    for point, turn in zip(points, turns, strict=True):
        green = results.solution.two_time(None, int(point), GREEN.weights(results.model))
        difference, _ = sample_pairs(green, later.ravel(), earlier.ravel())
        rest = 1j * difference.reshape(later.shape) * turn
        errors = {
            "zeroth_moment": rest[:, 0].real - 1,
            "first_moment": -(rest[:, 1:].imag @ _SLOPE) / reach,
        }
        tables.append(
            flatten({"t": times} | momentum_columns(problem.zone.indices[point]) | errors)
        )
    return stack(tables), float(np.abs(_SLOPE).sum() / reach.min())


def _mean_levels(results: Results, points: np.ndarray, times: np.ndarray) -> np.ndarray:
    """h_k(t) − μ with the mean field, averaged over orbitals, as (point, time)."""
    model, hamiltonian = results.model, results.problem.hamiltonian
    momenta, charges = results.problem.zone.momenta[points], results.problem.flavours.charge
    potential = [model.mean_field.potential(now.state) for now in moments(results, times)]
    matrices = hamiltonian.hopping(momenta, times) + hamiltonian.on_site(times)
    matrices += np.tensordot(
        np.exp(1j * momenta @ model.cells.T), np.concatenate(potential), (1, 1)
    )
    matrices -= results.solution.frame.mu * np.diag(charges)
    return np.tensordot(matrices, GREEN.weights(model), 2).real


def bonds(results: Results) -> Table:
    """The largest bond and the stored bytes of each component at each point of the zone."""
    return stack(
        [
            flatten(
                {
                    "component": np.array(name),
                    **momentum_columns(results.problem.zone.indices[part.points]),
                    "largest_bond": part.largest_bond,
                    "stored_bytes": part.stored_bytes,
                    "dense_bytes": np.array(float(round(part.dense_bytes / len(part.points)))),
                }
            )
            for name, part in results.solution.compression().items()
            if len(part.points)
        ]
    )


def _total_drive(results: Results) -> float:
    """The ranges of A, λ and E·d, which multiply steady errors of j, ∂H/∂λ and ρ in the work."""
    field, drives = results.problem.field, results.problem.drives
    potential = field.potential(np.append(0.0, field.breaks(0.0, results.t_end)))
    ranges = (np.ptp(drive(np.append(0.0, drive.breaks(0.0, results.t_end)))) for drive in drives)
    dipoles = 2 * results.problem.rabi_energy
    return float(np.ptp(potential, axis=0).sum() + sum(ranges) + dipoles)
