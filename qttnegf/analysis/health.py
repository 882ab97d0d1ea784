"""Checks of a run against exact laws.

The tolerance bounds the error of each tabulated value. Every check allows what errors of that
size would make of it. Passing is necessary for a converged run, but not sufficient.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from qttnegf.analysis.observables import work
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
        if failed:
            return (
                f"SUSPECT: beyond the tolerance in {failed}; rerun with a smaller one and compare"
            )
        so_far = "" if self.status == "finished" else f" so far (the run is {self.status})"
        return f"healthy{so_far}: every check is within the tolerance"

    def table(self) -> Table:
        return {
            "check": np.array([check.name for check in self.checks]),
            "value": np.array([check.value for check in self.checks]),
            "allowed": np.array([check.allowed for check in self.checks]),
            "holds": np.array([int(check.holds) for check in self.checks]),
        }


def examine(results: Results, observed: Table) -> Health:
    """`observed` is the table of observables, from t = 0."""
    laws, (rules, gain) = conservation(results, observed), sum_rules(results)
    checks = [
        Check(name, float(np.abs(table[name]).max()), factor * results.deck.solver.tolerance)
        for table, name, factor in (
            (laws, "density_drift", 2.0),
            (laws, "energy_balance", 2.0 + _total_drive(results)),
            (rules, "zeroth_moment", 1.0),
            (rules, "first_moment", gain),
        )
    ]
    return Health(results.status, checks, laws, rules)


def conservation(results: Results, observed: Table) -> Table:
    """n(t) − n(0), and E(t) − E(0) less the work done by the field and by a ramp."""
    supplied = work(results, observed["t"])
    return {
        "t": observed["t"],
        "density_drift": observed["density"] - observed["density"][0],
        "work": supplied,
        "energy_balance": observed["e_total"] - observed["e_total"][0] - supplied,
    }


def sum_rules(results: Results) -> tuple[Table, float]:
    """The errors of ∫A_k dω = 1 and of ∫ωA_k dω = ε(k − A) + V − μ, with A_k in relative time.

    The moments are the value and the slope of i(G^> − G^<) at t = t′. They are taken at single k,
    since symmetry alone makes the local first moment vanish at half filling. Also returns the
    factor by which the slope can magnify an error of G.
    """
    problem, edges = results.problem, results.solution.edges
    size = np.array(problem.lattice.size)
    points = np.unique(
        problem.zone.locate([0 * size, size // 2, size // (3 + np.arange(len(size)))])
    )
    spread = (np.arange(_SUM_RULE_TIMES) + 0.5) * results.t_end / _SUM_RULE_TIMES
    panels = np.unique(np.searchsorted(edges, spread))
    times, widths = (edges[panels] + edges[panels - 1]) / 2, np.diff(edges)[panels - 1]
    energy = problem.lattice.half_bandwidth + problem.coupling.largest + problem.phonon_frequency
    reach = widths / np.maximum(2, widths * energy)
    relative = reach[:, None] * np.concatenate([[0], _STENCIL])
    later, earlier = (times[:, None] + sign * relative / 2 for sign in (1, -1))

    def mean_field_phase(at: np.ndarray) -> np.ndarray:
        return problem.band_phase(points, at.ravel()) + results.mean_field.phase(at.ravel())

    # With the mean-field motion divided out, the first moment must vanish.
    turns = np.exp(1j * (mean_field_phase(later) - mean_field_phase(earlier)))
    tables = []
    for point, turn in zip(points, turns, strict=True):
        green = results.solution.two_time("green", int(point))
        difference, _ = sample_pairs(green, later.ravel(), earlier.ravel())
        rest = (1j * difference * turn).reshape(later.shape)
        moments = {
            "zeroth_moment": rest[:, 0].real - 1,
            "first_moment": -(rest[:, 1:].imag @ _SLOPE) / reach,
        }
        tables.append(
            flatten({"t": times} | momentum_columns(problem.zone.indices[point]) | moments)
        )
    return stack(tables), float(np.abs(_SLOPE).sum() / reach.min())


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
                    "dense_bytes": np.array(part.dense_bytes / len(part.points)),
                }
            )
            for name, part in results.solution.compression().items()
            if len(part.points)
        ]
    )


def _total_drive(results: Results) -> float:
    """The ranges of A and λ, which multiply a steady error of j and of ∂H/∂λ in the work."""
    field, coupling = results.problem.field, results.problem.coupling
    potential = field.potential(np.append(0.0, field.breaks(0.0, results.t_end)))
    ramp = coupling.ramped * abs(coupling.final - coupling.initial)
    return float(np.ptp(potential, axis=0).sum()) + ramp
