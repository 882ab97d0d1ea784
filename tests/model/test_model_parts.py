import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from qttnegf.model import (
    BoxPulse,
    Coupling,
    Field,
    Lattice,
    MeanField,
    Problem,
    TablePulse,
    Zone,
)
from qttnegf.model.zone import point_group


@pytest.mark.parametrize(
    ("size", "polarizations", "points"),
    [
        ((64, 64), [], 33 * 34 // 2),
        ((32, 32), [(1, 1)], 32 * 33 // 2),
        ((8, 8), [(1, 0)], 8 * 5),
        ((8, 8), [(1, 0), (1, 1)], 64),
        ((8, 6), [], 5 * 4),
        ((8, 6), [(1, 1)], 48),
        ((7,), [], 4),
        ((4, 4, 4), [], 10),
    ],
)
def test_irreducible_points(size, polarizations, points):
    zone = Zone(size, point_group(size, polarizations))
    assert len(zone) == points
    lattice = Lattice(size, 1.0, 0.3)
    shift = sum((0.4 * np.array(vector) for vector in polarizations), np.zeros(len(size)))
    everywhere = np.moveaxis(np.indices(size), 0, -1)
    energies = lattice.dispersion(lattice.momenta(zone.indices) - shift)
    expected = lattice.dispersion(lattice.momenta(everywhere) - shift)
    np.testing.assert_allclose(energies[zone.orbit], expected, atol=1e-13)
    assert zone.weights @ energies**2 == pytest.approx(np.mean(expected**2))


def test_dispersion_and_velocity():
    k = np.array([0.3, -1.1, 2.0])
    lattice, (x, y, z) = Lattice((4, 4, 4), 0.9, 0.2), np.cos(k)
    expected = -1.8 * (x + y + z) - 0.8 * (x * y + y * z + x * z)
    assert lattice.dispersion(k) == pytest.approx(expected)
    slope = (lattice.dispersion(k + 1e-6 * np.eye(3)) - lattice.dispersion(k)) / 1e-6
    np.testing.assert_allclose(lattice.velocity(k), slope, atol=1e-5)
    assert Lattice((4,), 1.0, 0.2).dispersion(k[:1]) == pytest.approx(-2 * x - 0.4 * np.cos(0.6))


def test_the_potential_of_a_box_and_of_its_table():
    box = BoxPulse(polarization=(2.0,), amplitude=28.0, frequency=9.4, center=3.0, width=3.0)

    def field(t):
        s = t - 3
        return 28 * np.cos(9.4 * s) / (1 + np.exp(10 * (s - 1.5))) / (1 + np.exp(-10 * (s + 1.5)))

    times, grid = np.array([4.1, 0.0, 7.0, 2.2]), np.linspace(0, 8, 4001)
    expected = [-2 * quad(field, 0, t, limit=400)[0] for t in times]
    table = TablePulse(polarization=(2.0,), times=grid, values=field(grid))
    for pulse in (box, table):
        np.testing.assert_allclose(Field(1, (pulse,)).potential(times)[:, 0], expected, atol=1e-8)


def test_the_mean_displacement_obeys_newton():
    coupling = Coupling(0.2, 0.7, 2.0)
    parts = {"lattice": Lattice((4,)), "coupling": coupling, "field": Field(1)}
    problem = Problem(
        kind="holstein", approximation="migdal", beta=1, phonon_frequency=1.3, **parts
    )

    def motion(t, y):
        g = 0.2 + 0.5 * np.sin(np.pi * min(t, 2) / 4) ** 2
        return [1.3 * y[1], -1.3 * y[0] - 2 * g * 0.4, g * y[0]]

    times = np.array([0.5, 2.0, 9.0])
    x, p, phase = solve_ivp(
        motion, (0, 9), [-2 * 0.2 * 0.4 / 1.3, 0, 0], t_eval=times, rtol=1e-11, atol=1e-12
    ).y
    mean = MeanField(problem, 0.7)
    np.testing.assert_allclose(2 * mean.phonon_amplitude(times), x + 1j * p, atol=1e-8)
    np.testing.assert_allclose(mean.phase(times), phase, atol=1e-8)
