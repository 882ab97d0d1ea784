"""Time and memory of a causal run, from the deck alone.

The constants are fitted to the decks of configs/, on the machine of docs/performance.md. Whether
old columns will decay is not known in advance, so a long hot run may cost far less.
"""

import math

import numpy as np

from qttnegf.approximations import model_of
from qttnegf.deck import Deck
from qttnegf.solvers.base import Estimate
from qttnegf.solvers.causal.control.settings import Settings
from qttnegf.solvers.causal.control.widths import first_width
from qttnegf.solvers.causal.history.rows import LOWEST
from qttnegf.system import Problem
from qttnegf.terms.exchange import Exchange

_LIVE_STRIPS = 3  # beside the rows that wait to become a slab
_PROCESS_BYTES, START_SECONDS = 9e7, 0.6
# Seconds for a panel of one real function in single precision, by the power of its columns.
_PANEL_SECONDS = 0.8e-3, 3.2e-5, 5e-8
_FIXED_WORK = 5  # what a panel costs beside its points, in such functions
# Products cost flavours³, but larger ones run closer to the processor's peak.
_FLAVOUR_POWER = 0.5
# A hybridization is as large as G, so that every iteration needs most of the history.
_BETHE_FACTOR = 3.0
# Transforms and the cache double the cost of a point on a lattice of so many cells.
_CELLS_THAT_DOUBLE = 4096
_EXCHANGE_FACTOR = 1.5
# Bonds grow with the digits that are kept, and with the share of panels that are all unlike.
_USUAL_DIGITS, _DRIVEN_BONDS = 5.5, 3.0
_TRAIN_TILES = 60  # the size of a function's trains, in tiles, per root of the number of panels
_TURN_PER_NODE = 0.6  # radians of a drive that one node resolves
_ACTING_SHARE = 0.01  # of a field's peak
# Seconds without diagrams: for each panel, and for each entry of ρ(k) on it; and bytes of an entry.
_COHERENT_PANEL, _COHERENT_ENTRY, _COHERENT_BYTES = 5e-3, 4e-5, 1500


def share_of_work(time: float, t_max: float, memory: float) -> float:
    """For panels of the usual width, about two hopping times."""
    if not t_max:
        return 1.0
    return _seconds_per_function(time / 2, memory / 2) / _seconds_per_function(
        t_max / 2, memory / 2
    )


def estimate(deck: Deck, ranks: int) -> Estimate:
    problem, settings, t_max = deck.problem(), Settings.of(deck), deck.solver.t_max
    model, electrons = model_of(problem), problem.electrons
    points = len(electrons.points if electrons.flavours > 1 else problem.zone)
    driven = _turns_of_the_drive(problem, t_max) / (_TURN_PER_NODE * settings.nodes)
    width = first_width(model, settings)
    if model.diagrams:  # most panels of a long run are the narrower ones
        width /= (settings.resolution / settings.at(t_max).resolution) ** (1 / settings.nodes)
    panels = t_max / width + driven + (2 if model.starts_correlated else 1)
    if not model.diagrams:
        entries = len(electrons.points) * electrons.flavours**2 * panels
        seconds = panels * _COHERENT_PANEL + entries * _COHERENT_ENTRY / ranks
        memory = _COHERENT_BYTES * entries
        return Estimate(points, START_SECONDS + seconds, ranks * _PROCESS_BYTES + memory)
    columns = panels * min(1, settings.memory / max(t_max, width))
    bonds = (math.log10(settings.truncation) / _USUAL_DIGITS) ** 2
    bonds *= 1 + _DRIVEN_BONDS * driven / panels
    tile_bytes = np.dtype(settings.at(0.0).real).itemsize * settings.nodes**2

    # Sizes and work are in units of one real function of one flavour.
    size, work = 0.0, float(_FIXED_WORK)
    for species in (electrons, *(model.species(term) for term, _ in model.bosons)):
        numbers, count = (1 if species.real else 2) * species.flavours**2, len(species.points)
        size += count * numbers
        work += math.ceil(count / ranks) * numbers * species.flavours**_FLAVOUR_POWER
    work *= _BETHE_FACTOR if problem.bethe else 1
    work *= 1 if problem.local else 1 + math.sqrt(math.prod(problem.size) / _CELLS_THAT_DOUBLE)
    work *= _EXCHANGE_FACTOR if any(isinstance(t, Exchange) for t in model.diagrams) else 1
    seconds = work * _seconds_per_function(panels, columns) * bonds * tile_bytes / 1024
    # Each doubling of the time beyond the memory adds a few blocks to the archive.
    trains = _TRAIN_TILES * bonds * math.sqrt(columns) * (1 + math.log2(panels / columns) / 4)
    memory = size * (2 * columns * (LOWEST + _LIVE_STRIPS) + trains) * tile_bytes
    return Estimate(points, START_SECONDS + seconds, ranks * _PROCESS_BYTES + memory)


def _seconds_per_function(panels: float, columns: float) -> float:
    """Rows grow until they have so many columns, and then stay that long."""
    columns = min(panels, columns)
    return sum(
        seconds * columns**power * (panels - columns * power / (power + 1))
        for power, seconds in enumerate(_PANEL_SECONDS)
    )


def _turns_of_the_drive(problem: Problem, t_max: float) -> float:
    """The radians of the carriers, and those that a strong field adds, for the busiest axis."""
    turns, times = np.zeros(problem.field.dimension), problem.field.breaks(0.0, t_max)
    for axis, field in enumerate(problem.field.electric(times).T):
        acting = np.abs(field) > _ACTING_SHARE * np.abs(field).max(initial=0.0)
        half_cycles = np.count_nonzero(np.diff(np.sign(field[acting])))
        turns[axis] = np.pi * half_cycles + np.trapezoid(np.abs(field), times)
    return float(turns.max())
