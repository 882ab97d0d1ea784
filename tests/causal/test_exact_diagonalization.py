"""A cluster after a quench of its levels: each approximation is exact up to its own order."""

from functools import reduce

import numpy as np
import pytest
from protocols import bond, hubbard, quench

BETA, MU, TIMES = 2.0, -0.3, np.array([0.0, 0.6, 1.2])
BEFORE, AFTER, SCALES = [0.4, -0.2, 0.1], [-0.3, 0.5, 0.1], [1.0, 0.7, 1.2]
HOPPINGS = {(0, 1): -1.0, (1, 2): -0.7 + 0.3j, (0, 2): 0.4}
PAIRS = {(0, 1): 1.0, (1, 2): 0.6}
CLUSTER = {
    "vectors": [[1.0]],
    "orbitals": [
        {"position": [0.2 * site], "energy": quench(BEFORE[site], AFTER[site]), "coupling": scale}
        for site, scale in enumerate(SCALES)
    ],
    "hoppings": [bond(a, b, [0], amplitude=[t.real, t.imag]) for (a, b), t in HOPPINGS.items()],
    "pairs": [bond(a, b, [0], strength=strength) for (a, b), strength in PAIRS.items()],
}


def exact(u, v):
    """⟨c†_b c_a⟩ of one spin as (time, a, b), in the 64 states of Jordan and Wigner."""
    lower, sign, one = np.array([[0, 1], [0, 0]]), np.diag([1, -1]), np.eye(2)
    c = [reduce(np.kron, [sign] * i + [lower] + [one] * (5 - i)) for i in range(6)]
    excess = [x.T @ x - np.eye(64) / 2 for x in c]
    charge = [excess[site] + excess[site + 3] for site in range(3)]
    hopping = sum(t * c[a + s].T @ c[b + s] for (a, b), t in HOPPINGS.items() for s in (0, 3))
    fixed = hopping + hopping.conj().T
    fixed += u * sum(scale * excess[i] @ excess[i + 3] for i, scale in enumerate(SCALES))
    fixed += v * sum(strength * charge[a] @ charge[b] for (a, b), strength in PAIRS.items())

    def function_of_h(levels, function):
        on_site = sum((level - MU) * q for level, q in zip(levels, charge, strict=True))
        energies, states = np.linalg.eigh(fixed + on_site)
        return states * function(energies) @ states.conj().T

    rho = function_of_h(BEFORE, lambda e: np.exp(-BETA * e) / np.exp(-BETA * e).sum())
    steps = [function_of_h(AFTER, lambda e, t=t: np.exp(-1j * e * t)) for t in TIMES]
    later = [step @ rho @ step.conj().T for step in steps]
    return np.array([[[np.trace(r @ b.T @ a) for b in c[:3]] for a in c[:3]] for r in later])


@pytest.mark.parametrize(
    ("approximation", "v_per_u", "power"),
    [
        ("hartree-fock", 0.5, 2),
        ("second-born", 0.0, 3),
        ("second-born", 0.5, 3),
        ("t-matrix", 0.0, 3),
        ("flex", 0.0, 4),
    ],
)
def test_the_error_falls_with_the_first_order_that_is_missing(solve, approximation, v_per_u, power):
    def error(u):
        model = hubbard(approximation, size=[1], beta=BETA, mu=MU, U=u)
        model |= {"V": v_per_u * u} if v_per_u else {}
        result = solve(model, crystal=CLUSTER, t_max=1.2, tolerance=1e-7)
        lesser = [result.green(TIMES, TIMES, orbitals=pair)[1] for pair in np.ndindex(3, 3)]
        found = -1j * np.einsum("ptt->tp", lesser).reshape(-1, 3, 3)
        return np.abs(found - exact(u, v_per_u * u)).max()

    assert np.log2(error(0.1) / error(0.05)) == pytest.approx(power, abs=0.25)
