import numpy as np
import pytest
from problems import HUBBARD, problem_of
from scipy.integrate import quad, solve_ivp

from qttnegf.approximations import model_of
from qttnegf.approximations.frame import Frame
from qttnegf.system import BoxPulse, Field, TablePulse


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
    problem = problem_of(HUBBARD | {"size": list(size), "next_hopping": 0.3}, polarizations)
    zone, bands = problem.zone, problem.crystal.bands
    assert len(zone) == points
    shift = sum((0.4 * np.array(vector) for vector in polarizations), np.zeros(len(size)))
    everywhere = 2 * np.pi * np.moveaxis(np.indices(size), 0, -1) / size
    energies, expected = (bands(k - shift)[..., 0] for k in (zone.momenta, everywhere))
    np.testing.assert_allclose(energies[zone.orbit], expected, atol=1e-13)
    assert zone.weights @ energies**2 == pytest.approx(np.mean(expected**2))


def test_the_hypercubic_dispersion():
    k = np.array([0.3, -1.1, 2.0])
    x, y, z = np.cos(k)
    cubic, chain = (
        problem_of(HUBBARD | {"size": size, "hopping": 0.9, "next_hopping": 0.2}).crystal
        for size in ([4, 4, 4], [4])
    )
    assert cubic.bands(k) == pytest.approx(-1.8 * (x + y + z) - 0.8 * (x * y + y * z + x * z))
    assert chain.bands(k[:1]) == pytest.approx(-1.8 * x - 0.4 * np.cos(0.6))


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
    ramp = {"shape": "ramp", "initial": 0.2, "final": 0.7, "duration": 2.0}
    model = {"kind": "holstein", "approximation": "migdal", "size": [4], "beta": 1.0}
    problem = problem_of(model | {"phonon_frequency": 1.3, "g": ramp})

    def motion(t, y):
        g = 0.2 + 0.5 * np.sin(np.pi * min(t, 2) / 4) ** 2
        return [1.3 * y[1], -1.3 * y[0] - 2 * g * 0.4, g * y[0]]

    times = np.array([0.5, 2.0, 9.0])
    x, p, phase = solve_ivp(
        motion, (0, 9), [-2 * 0.2 * 0.4 / 1.3, 0, 0], t_eval=times, rtol=1e-11, atol=1e-12
    ).y
    mean = Frame(model_of(problem), density=0.7, mu=0.0)
    np.testing.assert_allclose(
        2 * mean.uniform_state(times).amplitudes[:, 0], x + 1j * p, atol=1e-8
    )
    np.testing.assert_allclose(mean.phase(times), phase, atol=1e-8)
