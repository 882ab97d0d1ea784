"""Time and memory of a causal run, from the deck alone.

The constants are fitted to the runs in docs/performance.md, on cores of 50 Gflop/s in zgemm.
"""

import math

import numpy as np

from qttnegf.deck import Deck
from qttnegf.diagrams import model_of
from qttnegf.model import Problem
from qttnegf.solvers.base import Estimate
from qttnegf.solvers.causal.history import LEAF
from qttnegf.solvers.causal.settings import Settings
from qttnegf.solvers.causal.widths import first_width

_LIVE_STRIPS = 6
_PROCESS_BYTES = 9e7
# Products cost flavours³, but larger ones run closer to the processor's peak.
_FLAVOUR_POWER = 0.5
# Seconds without diagrams: for each panel, and for each entry of ρ(k) on it.
_COHERENT_PANEL, _COHERENT_ENTRY = 5e-3, 4e-5


def share_of_work(time: float, t_max: float) -> float:
    """For panels of the usual width, about two hopping times."""
    return _seconds_per_function(time / 2) / _seconds_per_function(t_max / 2)


def estimate(deck: Deck, ranks: int) -> Estimate:
    problem, settings = deck.problem(), Settings.of(deck)
    model, electrons = model_of(problem), problem.electrons
    points = len(electrons.points if electrons.flavours > 1 else problem.zone)
    calm = deck.solver.t_max / first_width(model, settings)
    driven = _panels_in_pulses(problem, settings, deck.solver.t_max)
    panels = calm + driven + (2 if model.starts_correlated else 1)
    if not model.diagrams:
        entries = len(electrons.points) * electrons.flavours**2 * panels
        seconds = panels * _COHERENT_PANEL + entries * _COHERENT_ENTRY / ranks
        return Estimate(points, 0.5 + seconds, ranks * _PROCESS_BYTES + 1500 * entries)
    # Bonds grow with the digits that are kept, and with the share of panels that are all unlike.
    bonds = (math.log10(settings.truncation) / -5.5) ** 2 * (1 + 2.5 * driven / panels)
    tile_bytes = np.dtype(settings.real).itemsize * settings.nodes**2

    # Sizes and work are in units of one real function of one flavour.
    size = work = 0.0
    for species in (electrons, *(model.species(term) for term, _ in model.bosons)):
        numbers, count = (1 if species.real else 2) * species.flavours**2, len(species.points)
        size += count * numbers
        work += math.ceil(count / ranks) * numbers * species.flavours**_FLAVOUR_POWER
    seconds = (work + 5) * _seconds_per_function(panels) * bonds * tile_bytes / 1024
    tiles = 2 * panels * (LEAF + _LIVE_STRIPS) + 100 * bonds * math.sqrt(panels)
    return Estimate(points, 0.5 + seconds, ranks * _PROCESS_BYTES + size * tiles * tile_bytes)


def _seconds_per_function(panels: float) -> float:
    """For one real function of two components, in single precision."""
    return panels * (1e-3 + 2e-5 * panels + 2e-8 * panels**2)


def _panels_in_pulses(problem: Problem, settings: Settings, t_max: float) -> float:
    """The extra panels for a carrier, and for the sidebands of a strong one."""
    turns = 0.0
    for pulse in problem.field.pulses:
        start, stop = np.clip(pulse.support, 0, t_max)
        times = np.linspace(start, stop, 4001)
        field = pulse(times) * np.abs(pulse.polarization).max()
        acting = np.abs(field) > 0.01 * np.abs(field).max()
        half_cycles = np.count_nonzero(np.diff(np.sign(field[acting])))
        turns += np.pi * half_cycles + np.trapezoid(np.abs(field), times)
    return float(turns / (0.6 * settings.nodes))
