"""Dipoles and the carriers' charge, against closed forms, dense evolution and gauge invariance."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import erf, expit

import qttnegf
from qttnegf.analysis.health import examine
from qttnegf.analysis.results import open_results

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FREE = {"kind": "hubbard", "approximation": "hartree-fock", "U": 0.0, "beta": 3.0}
PULSE = {"shape": "gaussian", "amplitude": 0.8, "frequency": 2.0, "center": 1.1, "width": 0.4}
TIMES = np.linspace(0, 2.5, 26)


def deck(model, crystal, pulse, t_max=TIMES[-1], tolerance=1e-6, symmetry=True, **more):
    solver = {"t_max": t_max, "tolerance": tolerance, "symmetry": symmetry}
    tables = {"model": model, "crystal": crystal, "pulse": pulse, "solver": solver}
    return qttnegf.deck_from_dict(tables | more)


@pytest.fixture
def solved(tmp_path_factory):
    def solve(*tables, **more):
        return qttnegf.run(deck(*tables, **more), tmp_path_factory.mktemp("run"), quiet=True)

    return solve


def link(a, b, cell, **value):
    return {"from": a, "to": b, "cell": cell, **value}


def orbitals(*given):
    return [{"position": position, "energy": energy} for position, energy in given]


def atom(vector):
    return {
        "vectors": [[10.0] + [0.0] * (len(vector) - 1)],
        "orbitals": orbitals(([0.0], -1.0), ([0.0], 1.0)),
        "dipoles": [link(0, 1, [0], vector=vector)],
    }


def assert_same(first, second, columns, atol):
    for name in columns:
        np.testing.assert_allclose(first[name], second[name], atol=atol, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("charge", [1, -1])
def test_an_atom_oscillates_in_a_field_that_is_on_from_the_start(solved, charge):
    """The dipole is long, so that its frequency and not the field's strength sets the steps."""
    pulse = {"shape": "table", "times": [0, 2], "values": [0.1, 0.1], "polarization": [1.0]}
    model = FREE | {"size": [1], "beta": 30.0, "charge": charge}
    table = solved(model, atom([30.0]), pulse).observables(TIMES[TIMES != 2])
    rabi, t = np.hypot(2, 2 * 3.0), np.minimum(table["t"], 2)
    excited = (6 / rabi * np.sin(rabi * t / 2)) ** 2
    np.testing.assert_allclose(table["n_1"], excited, atol=1e-6)
    np.testing.assert_allclose(table["e_kin"], 2 * excited - 1, atol=1e-6)
    power = 36 / rabi * np.sin(rabi * t)
    during = table["t"] < 2
    np.testing.assert_allclose(0.1 * table["j_x"][during], power[during], atol=1e-6)


@pytest.mark.parametrize("hand", [1, -1])
def test_circular_light_gives_rabis_oscillation_for_one_hand_only(solved, hand):
    """With d = (1, i)/2 the rotating wave is exact, and the pulse's area is 3π."""
    area, width = 3 * np.pi, 6.0
    envelope = PULSE | {"amplitude": area / width / np.pi**0.5, "center": 27.0, "width": width}
    pulses = [
        envelope | {"polarization": [1.0, 0.0], "phase": np.pi / 2},
        envelope | {"polarization": [0.0, hand]},
    ]
    times = np.linspace(0, 54, 28)
    run = solved(FREE | {"size": [1], "beta": 30.0}, atom([0.5, [0, 0.5]]), pulses, t_max=54.0)
    excited = run.observables(times)["n_1"]
    if hand == 1:
        angle = area * (1 + erf((times - 27) / width)) / 2
        np.testing.assert_allclose(excited, np.sin(angle / 2) ** 2, atol=1e-6)
    else:
        assert excited[-1] < 1e-6


def test_electrons_move_against_the_field(solved):
    crystal = {
        "vectors": [[10.0]],
        "orbitals": orbitals(([0.0], 0.0), ([0.1], 0.0)),
        "hoppings": [link(0, 1, [0], amplitude=-1.0)],
    }
    slow = {"shape": "table", "times": [0, 20, 30], "values": [0, 0.5, 0.5], "polarization": [1.0]}
    model = FREE | {"size": [1], "beta": 20.0, "charge": -1}
    table = solved(model, crystal, slow | {"interpolation": "linear"}, 22.0).observables([10, 22])
    assert table["n_0"][1] == pytest.approx(0.617, abs=1e-3)
    assert table["field_x"].tolist() == [0.25, 0.5]
    assert table["j_x"][0] > 0


def test_a_plane_with_complex_dipoles_follows_its_dense_equation_of_motion(solved):
    vectors, positions = np.array([[1.2, 0.1], [0.3, 0.9]]), np.array([[0, 0], [0.3, 0.4]])
    hoppings = [(0, 1, [0, 0], -0.7), (0, 0, [1, 0], 0.3 + 0.2j), (1, 0, [0, 1], -0.4j)]
    dipoles = [
        (0, 1, [0, 0], [0.5, 0.2j]),
        (0, 1, [1, 1], [0.1j, 0.3]),
        (1, 1, [1, 0], [0.1, 0.2j]),
    ]
    crystal = {
        "vectors": vectors,
        "orbitals": orbitals((positions[0], -0.6), (positions[1], 0.8)),
        "hoppings": [link(*bond, amplitude=[x.real, x.imag]) for *bond, x in hoppings],
        "dipoles": [link(*bond, vector=[[x.real, x.imag] for x in d]) for *bond, d in dipoles],
    }
    pulses = [PULSE | {"polarization": [1, 0.2]}, PULSE | {"polarization": [0, 1], "phase": 1.0}]
    table = solved(FREE | {"size": [3, 2], "charge": -1}, crystal, pulses).observables(TIMES)

    momenta = 2 * np.pi * np.indices((3, 2)).reshape(2, -1).T / (3, 2)

    def field(t):
        carriers = np.sin(2 * (t - 1.1) + np.array([0, 1]))
        return 0.8 * np.exp(-(((t - 1.1) / 0.4) ** 2)) * carriers @ [[1, 0.2], [0, 1]]

    def matrix(bonds, potential):
        found = np.zeros((len(momenta), 2, 2), complex)
        for a, b, cell, value in bonds:
            length = (cell + positions[b] - positions[a]) @ vectors
            found[:, a, b] += value * np.exp(1j * (momenta @ cell + potential @ length))
        return found + found.conj().mT

    def dipole(direction, potential):
        return -matrix([(*bond, direction @ d) for *bond, d in dipoles], potential)

    def h(electric, potential):
        return matrix(hoppings, potential) + np.diag([-0.6, 0.8]) - dipole(electric, potential)

    def rates(t, y):
        turn = h(field(t), y[:2].real) @ y[2:].reshape(-1, 2, 2)
        return np.append(-field(t), -1j * (turn - turn.conj().mT))

    def mean(operator, y):
        return np.einsum("kab,kba", operator, y[2:].reshape(-1, 2, 2)).real / len(momenta)

    zero, step = np.zeros(2), 1e-5
    energies, states = np.linalg.eigh(h(zero, zero))
    start = np.append(zero, states * expit(-3 * energies)[:, None] @ states.conj().mT)
    path = solve_ivp(rates, TIMES[[0, -1]], start, "DOP853", TIMES, rtol=1e-10, atol=1e-10).y.T
    for row, (t, y) in enumerate(zip(TIMES, path, strict=True)):
        potential = y[:2].real
        assert table["e_kin"][row] == pytest.approx(mean(h(zero, potential), y), abs=1e-6)
        for axis, unit in zip("xy", np.eye(2), strict=True):
            # One difference gives both −⟨∂H/∂A⟩ and d⟨d⟩/dt.
            ends = [
                mean(dipole(unit, (moved := y + s * rates(t, y))[:2].real), moved)
                - mean(h(field(t), potential + s * unit), y)
                for s in (step, -step)
            ]
            assert table[f"j_{axis}"][row] == pytest.approx(np.diff(ends)[0] / -2 / step, abs=1e-6)


@pytest.mark.slow
def test_dipoles_equal_positions_in_the_basis_where_they_are_diagonal(solved):
    """The interaction of two spinless orbitals, n_0 n_1, is the same in any basis of them."""
    dipole, turn = 0.3, np.array([[1, 1], [1j, -1j]]) / 2**0.5
    on_site, next_cell = np.diag([-0.8, 0.9]), np.array([[0.5, 0.1j], [0.2, -0.4]])

    def crystal(positions, on_site, next_cell, **more):
        blocks = ((0, np.triu(on_site, 1)), (1, next_cell))
        return {
            "vectors": [[1.5]],
            "orbitals": orbitals(*zip(positions, on_site.diagonal().real, strict=True)),
            "matrices": [{"cell": [r], "real": x.real, "imaginary": x.imag} for r, x in blocks],
            "pairs": [link(0, 1, [0])],
        } | more

    with_dipole = crystal(
        [[0.0], [0.0]], on_site, next_cell, dipoles=[link(0, 1, [0], vector=[[0, -dipole]])]
    )
    turned = (turn.conj().T @ x @ turn for x in (on_site, next_cell))
    diagonal = crystal([[dipole / 1.5], [-dipole / 1.5]], *turned)
    model = {"kind": "hubbard", "approximation": "second-born", "spins": 1, "V": 1.0}
    model |= {"size": [3], "beta": 3.0, "charge": -1}
    pulse = PULSE | {"polarization": [1.0]}
    runs = [solved(model, x, pulse, tolerance=1e-5) for x in (with_dipole, diagonal)]
    tables = [run.observables(TIMES) for run in runs]
    assert np.ptp(tables[0]["e_total"]) > 1e-3
    assert_same(*tables, ("e_kin", "e_int", "j_x"), 1e-5)
    amplitudes = [np.sqrt(run.harmonics([2.0, 4.0, 6.0])["intensity"]) for run in runs]
    np.testing.assert_allclose(*amplitudes, atol=1e-5)


def ladder(*dipoles):
    """Without dipoles it has a mirror, a swap of its legs, and particle-hole symmetry."""
    return {
        "vectors": [[1.0, 0.0]],
        "orbitals": orbitals(([0.0], 0.0), ([0.0], 0.0)),
        "hoppings": [link(0, 1, [0], amplitude=-0.6)]
        + [link(a, a, [1], amplitude=-1.0) for a in (0, 1)],
        "dipoles": list(dipoles),
    }


def chain(*dipoles):
    bonds = {"hoppings": [link(0, 0, [1], amplitude=-1.0)], "dipoles": list(dipoles)}
    return {"vectors": [[1.0, 0.0]], "orbitals": orbitals(([0.0], 0.0))} | bonds


ORDERS = {
    None: 1.0,
    "antiferromagnetic": 2.5,
    "superconducting": -2.5,
    "charge": -2.5,
    "excitonic": 1.0,
}
DIPOLES = {
    "imaginary": link(0, 0, [1], vector=[[0, 0.3], [0, 0.2]]),
    "second neighbour": link(0, 0, [2], vector=[[0.2, 0.1], 0.3]),
}


@pytest.mark.slow
@pytest.mark.parametrize("polarization", [[1.0, 0.0], [0.0, 1.0]])
@pytest.mark.parametrize("dipole", DIPOLES)
@pytest.mark.parametrize("order", ORDERS)
def test_symmetry_keeps_the_dipoles_with_every_order(solved, order, dipole, polarization):
    crystal = chain(DIPOLES[dipole])
    if order == "excitonic":
        crystal = ladder(DIPOLES[dipole], link(0, 1, [0], vector=[0.2, [0, 0.2]]))
    more = {"order": {"kind": order, "field": 0.2}} if order else {}
    tables = (
        FREE | {"size": [4], "U": ORDERS[order]},
        crystal,
        PULSE | {"polarization": polarization},
    )
    runs = [solved(*tables, 1.6, 1e-5, symmetry, **more) for symmetry in (True, False)]
    first, second = (run.observables(TIMES[:16]) for run in runs)
    assert_same(first, second, first, 1e-5)
    np.testing.assert_allclose(*(run.occupations([1.5]) for run in runs), atol=1e-5)


def test_only_a_dipole_that_breaks_a_symmetry_removes_it():
    def problem(*dipoles):
        pulse = PULSE | {"polarization": [0.0, 1.0]}
        return deck(FREE | {"size": [4]}, ladder(*dipoles), pulse).problem()

    plain = problem()
    rung, along = (problem(link(0, 1, [0], vector=d)) for d in ([0.0, 0.4], [0.4, 0.0]))
    assert len(rung.operations) == len(along.operations) == len(plain.operations)
    assert rung.particle_hole_symmetric
    second = problem(*(link(a, a, [2], vector=[0.0, 0.4]) for a in (0, 1)))
    assert not second.particle_hole_symmetric
    assert len(second.operations) == len(plain.operations) // 2


@pytest.mark.slow
@pytest.mark.parametrize("order", ["antiferromagnetic", "superconducting", "charge"])
def test_the_flavours_of_an_unbroken_order_feel_the_same_dipoles(solved, order):
    crystal = chain(DIPOLES["imaginary"], DIPOLES["second neighbour"])
    tables = (
        FREE | {"size": [6], "mu": 0.3, "charge": -1},
        crystal,
        PULSE | {"polarization": [1, 1]},
    )
    normal = solved(*tables).observables(TIMES)
    with pytest.warns(UserWarning, match="the thermal state has no"):
        ordered = solved(*tables, order={"kind": order}).observables(TIMES)
    assert_same(normal, ordered, normal, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("order", [None, "superconducting"])
def test_energy_balances_with_dipoles(tmp_path, order):
    crystal = ladder(DIPOLES["second neighbour"], link(0, 1, [0], vector=[0.5, [0.2, 0.4]]))
    pulses = [PULSE | {"polarization": [1, 0]}, PULSE | {"polarization": [0, 1], "phase": 1.0}]
    model = FREE | {"approximation": "second-born", "size": [3], "U": -1.5, "charge": -1}
    more = {"order": {"kind": order, "field": 0.2}} if order else {}
    run = qttnegf.run(deck(model, crystal, pulses, tolerance=1e-5, **more), tmp_path, quiet=True)
    health = examine(open_results(tmp_path), run.observables(TIMES))
    assert health.verdict.startswith("healthy")
    assert health.conservation["work"][-1] > 1e-3
    assert np.abs(health.conservation["energy_balance"]).max() < 1e-5


@pytest.mark.parametrize(
    "change, message",
    [
        ({"dipoles": True}, "crystal.dipoles.*needs a Wannier90 seed name"),
        ({"dipoles": "yes"}, "crystal.dipoles.*give a list"),
        ({"dipoles": [link(0, 0, [0], vector=[1, 0])]}, "dipoles.0.*move the orbital's position"),
        ({"dipoles": [link(0, 1, [0], vector=[1, 0])]}, "dipoles.0.to.*no such orbital"),
        ({"dipoles": [link(0, 0, [1], vector=[1])]}, "dipoles.0.vector.*give 2 Cartesian"),
        ({"dipoles": [link(0, 0, [r], vector=[1, 0]) for r in (1, -1)]}, "same bond in reverse"),
        ({"dipole_matrices": []}, "set dipoles = true"),
        ({"dipoles": True, "dipole_matrices": [{"cell": [1], "real": [[[1.0]]]}]}, "2 × 1 × 1"),
    ],
)
def test_mistaken_dipoles_are_named(change, message):
    with pytest.raises(qttnegf.InputError, match=message):
        deck(FREE | {"size": [4]}, chain() | change, [])


def test_no_charge_and_the_global_solver_are_refused():
    with pytest.raises(qttnegf.InputError, match="model.charge.*-1 for electrons"):
        deck(FREE | {"size": [4], "charge": 0}, chain(), [])
    model, solver = FREE | {"size": [4], "approximation": "gw"}, {"t_max": 1, "method": "global"}
    with pytest.raises(qttnegf.InputError, match="global solver does not take dipoles"):
        deck(model, chain(DIPOLES["imaginary"]), [], solver=solver)
