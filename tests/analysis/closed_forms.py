"""Free electrons and free phonons in closed form, to test the analysis with no solver."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from qttnegf.analysis.results import Results
from qttnegf.approximations import model_of
from qttnegf.approximations.frame import Frame
from qttnegf.deck import deck_from_dict
from qttnegf.solvers.base import EqualTime, Tail

HUBBARD = {"kind": "hubbard", "approximation": "gw", "U": 0.0}
HOLSTEIN = {"kind": "holstein", "approximation": "migdal", "g": 0.0, "phonon_frequency": 0.8}


def tables(model=HUBBARD, *, t_max, pulse=(), solver=None, **changes):
    return {
        "model": model | {"size": [6], "beta": 2.0} | changes,
        "pulse": list(pulse) if isinstance(pulse, tuple) else pulse,
        "solver": {"t_max": t_max, "tolerance": 1e-6} | (solver or {}),
    }


def free(*arguments, **keywords):
    deck = deck_from_dict(tables(*arguments, **keywords))
    return Results(deck, Free(deck.problem(), deck.solver.t_max))


@dataclass
class Modes:
    """−i Σ_m weight_m exp(−i[φ_m(t) − φ_m(t′)]), with other weights for the lesser component."""

    phases: object
    spectral: np.ndarray
    lesser: np.ndarray

    def sample(self, rows, columns):
        left, right = np.exp(-1j * self.phases(rows)), np.exp(1j * self.phases(columns))
        return tuple(-1j * (left.T * weights) @ right for weights in (self.spectral, self.lesser))


class Free:
    """The boson is a free phonon, of frequency 0.8 if the model has none."""

    tail = Tail()

    def __init__(self, problem, t_end):
        self.problem, self.t_end = problem, t_end
        energies = problem.crystal.bands(problem.zone.momenta)[:, 0] - problem.mu
        self.filling = expit(-problem.beta * energies)
        self.frame = Frame(model_of(problem), self.filling @ problem.zone.weights, problem.mu)
        self.edges = np.linspace(0, t_end, int(t_end * (3 if problem.field.pulses else 0.5)) + 2)
        self.frequency = problem.phonon_frequency or 0.8
        self.bose = 1 / np.expm1(problem.beta * self.frequency)

    def equal_time(self, times):
        return EqualTime(
            np.tile(self.filling[:, None, None], (len(times), 1, 1, 1)),
            dict.fromkeys(self.frame.model.measured, 0 * times),
            self.frame.uniform_state(times).amplitudes,
            np.full((len(times), 2), 2 * self.bose + 1),
        )

    def two_time(self, boson, point, weights):
        if boson:
            return self._phonon(weights.item())
        if point is None:
            return self._green(np.arange(len(self.filling)), self.problem.zone.weights)
        return self._green([point], np.ones(1))

    def _green(self, points, weights):
        def phases(times):
            momenta = self.problem.zone.momenta[points]
            band = self.problem.hamiltonian.hopping_integral(momenta, times)[..., 0, 0].real
            return band - self.problem.mu * times

        return Modes(phases, weights, -weights * self.filling[points])

    def _phonon(self, weight):
        def phases(times):
            return np.outer([self.frequency, -self.frequency], times)

        return Modes(phases, weight * np.array([1, -1]), weight * (self.bose + np.arange(2)))
