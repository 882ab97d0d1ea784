"""The steps of the Dyson equations alone, on known kernels, against closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm

from qttnegf.contour.band_limited import band_limited_rule
from qttnegf.solvers.causal.control.settings import Budget
from qttnegf.solvers.causal.equations.free_motion import FreeMotion
from qttnegf.solvers.causal.equations.propagating import Propagating
from qttnegf.solvers.causal.equations.quadrature import Quadrature
from qttnegf.solvers.causal.equations.step import Edge, Given, updated
from qttnegf.solvers.causal.equations.volterra import Volterra
from qttnegf.solvers.causal.history.rows import History
from qttnegf.solvers.causal.panel import Panel
from qttnegf.system.species import BOSON, FERMION, Species

RULE, PANELS = band_limited_rule(16, 1e-8), 14
BUDGET = Budget(False, 1e-8, 1e-10, 1e-10, 1e-10, 1e-10, 1.0)


def panels(width, statistics):
    """Each quadrature, with its times t and t′."""
    species = Species.on_one_site(statistics, 1, 1, real=False)
    for count in range(PANELS):
        panel = Panel(RULE, width * np.arange(count + 1), width, BUDGET)
        columns = np.append(RULE.on(panel.edges)[0], panel.times)
        yield Quadrature(panel, species, np.empty((0, 0))), panel.times, columns[:, None]


def iterates(kernel):
    """A kernel that is wrong, then right in its old columns, and then in its newest ones too."""
    size = kernel.shape[3]
    yield (given := updated(None, 0.9 * kernel))
    better = kernel.copy()
    better[:, :, -2 * size :] *= 1.05
    yield updated(given.whole, better)
    yield updated(given.whole, kernel[:, :, -2 * size :].copy())


@pytest.mark.parametrize(
    ("level", "coupling", "width"),
    [(0.7, 0.5, 2.0), (0.0, 1.0, np.pi / 2)],
    ids=["detuned", "a panel on which the level empties"],
)
def test_a_level_that_is_coupled_to_another(level, coupling, width):
    """The other, at −level, gives Σ = coupling² g. Both start with their own occupations."""
    hamiltonian, filling = np.array([[level, coupling], [coupling, -level]]), np.array([0.8, -0.4])

    def amplitudes(times):
        return np.array([expm(-1j * hamiltonian * t)[0] for t in times.ravel()])

    history = History(RULE, 0)
    edge = Edge(np.empty((1, 2, 0, 1), complex), np.reshape([-1j, filling[0]], (1, 2, 1, 1)))
    for rule, t, tp in panels(width, FERMION):
        panel = rule.panel
        free = np.exp(-1j * level * (panel.nodes_and_end - panel.start)).reshape(1, -1, 1, 1)
        motion = FreeMotion(free, np.array([[-1j]]), panel, 1)
        step = Propagating(history, rule, edge=edge, motion=motion)
        sigma = np.multiply.outer([[-1j, filling[1]]], coupling**2 * np.exp(1j * level * (t - tp)))
        strip, solution = step.free_strip(), None
        for kernel in iterates(sigma):
            solution = step.solve(strip, Given(kernel), solution)
        later, earlier = amplitudes(t), amplitudes(tp).conj()
        exact = [-1j * earlier @ later.T, earlier * filling @ later.T]
        assert np.abs(strip[0] - exact).max() < 1e-7
        edge, moments = step.close(strip, sigma, solution, 0.0)
        history.append_strip(strip, BUDGET.truncation)
    assert history.slabs
    last = np.abs(amplitudes(np.array(panel.end))[0]) ** 2 @ filling
    assert moments[0, -1, 0, 0] == pytest.approx(last, abs=1e-8)


def test_screening_shifts_a_mode():
    """P = −2 sin ω(t − t′) gives χ = −2 (ω/ω′) sin ω′(t − t′), with ω′² = ω² + 2vω."""
    frequency, vertex, history = 1.1, 0.8, History(RULE, 0)
    shifted = np.sqrt(frequency**2 + 2 * vertex * frequency)
    for rule, t, tp in panels(1.5, BOSON):
        bubble = np.array([[-2 * np.sin(frequency * (t - tp)), 2 * np.cos(frequency * (t - tp))]])
        strip, solution = np.zeros(bubble.shape, complex), None
        for source in iterates(bubble + 0j):
            given = Given(source.mapped(lambda x: vertex * x), source)
            solution = Volterra(history, rule).solve(strip, given, solution)
        exact = -2 * frequency / shifted * np.sin(shifted * (t - tp))
        assert np.abs(strip[0, 0] - exact).max() < 1e-7
        # This mode was free until t = 0, so that its fluctuations are those of a quench.
        ratio = (frequency / shifted) ** 2
        waves = [[wave(shifted * x) for x in (t, tp)] for wave in (np.cos, np.sin)]
        exact = 2 * (waves[0][0] * waves[0][1] + ratio * waves[1][0] * waves[1][1])
        assert np.abs(strip[0, 1] - exact).max() < 1e-7
        history.append_strip(strip, BUDGET.truncation)
