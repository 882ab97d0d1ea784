"""Each function and point drops the columns in which it has decayed, and no others."""

import numpy as np
import pytest
from protocols import HOLSTEIN, hubbard, largest_difference, pulse, quench

import qttnegf
from qttnegf.approximations import model_of
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.control.settings import Settings
from qttnegf.solvers.causal.history.window import Window
from qttnegf.terms import ParticleHole

DOPED = hubbard("gw", size=[12], beta=2.0, mu=0.7, U=quench(1.0, 2.0))
PHONONS = {"kind": "phonon", "coupling": 0.25, "frequency": 1.0}
PANELS = 60


@pytest.fixture
def reaches(monkeypatch):
    """For each function, the shortest and the longest reach of its points on each panel."""
    found, reach = {"green": [], "boson": []}, Window.reach

    def noted(window, panel, function):
        result = reach(window, panel, function)
        found[function].append((np.min(result.by_point), result.longest))
        return result

    monkeypatch.setattr(Window, "reach", noted)
    return found


@pytest.mark.slow
def test_fast_points_and_the_boson_go_first_and_a_later_pulse_revives_nothing(
    solve, uncut, reaches
):
    """With these nodes and sites G is solved in two groups, of which one holds the fast points."""
    given = DOPED | {"size": [16]}, [pulse(1.0, center=72.0)]
    keys = {"t_max": 80.0, "tolerance": 1e-3, "causal": {"nodes": 24}}
    cut = solve(*given, **keys)
    (fastest, slowest), (_, boson) = reaches["green"][-1], reaches["boson"][-1]
    assert 1.5 * boson < 1.2 * fastest < slowest
    momenta = [[k] for k in range(7)]
    assert largest_difference(cut, uncut(*given, **keys), momenta=momenta) < 1e-3 / 2


@pytest.mark.slow
def test_electrons_go_while_a_phonon_rings_on(solve, uncut, reaches):
    model = HOLSTEIN | {"size": [8], "beta": 0.5, "g": 0.45, "phonon_frequency": 0.8}
    cut = solve(model, t_max=100.0, tolerance=1e-3)
    assert 2 * reaches["green"][-1][1] < reaches["boson"][-1][1]
    assert np.abs(cut.boson(np.linspace(92, 100, 20), [0.0], k=[0])[0]).max() > 1e-2
    assert largest_difference(cut, uncut(model, t_max=100.0, tolerance=1e-3)) < 1e-3 / 2


@pytest.mark.slow
def test_other_ranks_find_the_windows_again(uncut, shell):
    """The first part ends while the slowest G still has its imaginary columns."""
    tables = {"model": DOPED, "solver": {"t_max": 48.0, "tolerance": 1e-3}}
    qttnegf.run(qttnegf.deck_from_dict(tables), shell.output, quiet=True)
    longer = "--set", "solver.t_max=75", "--ranks", 3
    shell("run", shell.output / "deck.toml", "--output", shell.output, *longer)
    tight, momenta = uncut(DOPED, t_max=75.0, tolerance=1e-4), [[k] for k in range(7)]
    assert largest_difference(qttnegf.open_run(shell.output), tight, momenta=momenta) < 1e-3


@pytest.mark.slow
def test_a_rank_without_points_keeps_the_same_windows(solve, shell):
    model = hubbard("gw", lattice="bethe", beta=0.5, U=quench(1.0, 2.5))
    tables = {"model": model, "solver": {"t_max": 60.0, "tolerance": 1e-3}}
    script = f"""
import qttnegf
qttnegf.run(qttnegf.deck_from_dict({tables!r}), "two.run", quiet=True)
"""
    shell.python(script, before=["mpiexec", "-n", "2"])
    two = qttnegf.open_run(shell.folder / "two.run")
    assert two.green([60.0], [1.0])[1] == 0
    assert largest_difference(two, solve(model, t_max=60.0, tolerance=1e-3)) < 1e-3 / 10


def after_one_panel(green, boson, **tables):
    """The reaches of G, the boson and the diagrams, if each point decays over so many panels."""
    deck = qttnegf.deck_from_dict({"model": DOPED, "solver": {"t_max": 1.0}} | tables)
    settings = Settings.of(deck)
    window, budget = Window(model_of(deck.problem()), settings, 0, Ranks()), settings.at(0.0)
    lags = np.arange(PANELS, -1, -1)[:, None] * np.ones((2, 1, 1))
    strips = {
        name: 2e-5 ** (lags / np.reshape(lives, (-1, 1, 1, 1)))
        for name, lives in (("green", green), ("boson", boson))
    }
    panel = window.panel(np.arange(PANELS + 1.0), 1.0, budget)
    window.advance(panel, strips, np.full(len(green), 1 / len(green)))
    panel = window.panel(np.arange(PANELS + 2.0), 1.0, budget)
    found = [window.reach(panel, name).by_point for name in strips]
    return *found, len(window.of_diagrams(panel).edges) - 1


def test_a_boson_that_has_only_dephased_stays_while_g_can_revive_it():
    _, boson, diagrams = after_one_panel([40, 40], [3])
    assert 18 < boson[0] == diagrams < 22


def test_a_point_of_g_stays_while_a_boson_can_feed_it():
    green, boson, _ = after_one_panel([5, 40], [5, 30])
    assert boson[0] < 30 < green[0] == boson[1] < 40 < green[1]


def test_a_bath_feeds_g_where_the_bosons_have_decayed():
    green, boson, diagrams = after_one_panel([5, 40], [5], bath=PHONONS)
    assert boson[0] < 22 < 40 < green[0] == green[1] == diagrams


def test_formulas_of_unknown_decay_share_one_window(monkeypatch):
    monkeypatch.setattr(ParticleHole, "decays_as_a_bubble", False)
    green, boson, diagrams = after_one_panel([5, 40], [5])
    assert 40 < green[0] == green[1] == boson[0] == diagrams < PANELS
