"""Time and memory of a global run, from the deck alone.

The constants are fitted to the large runs of docs/global.md. Phonons are an extrapolation.
"""

import math

import numpy as np

from qttnegf.deck import Deck
from qttnegf.solvers.base import Estimate
from qttnegf.solvers.global_update.grid import frequency_bound
from qttnegf.solvers.global_update.plan import radians
from qttnegf.solvers.global_update.schedule import Schedule


def estimate(deck: Deck, ranks: int) -> Estimate:
    problem = deck.problem()
    schedule, points = Schedule(deck, problem), len(problem.zone)
    options, digits = schedule.options, 1 - math.log10(deck.solver.tolerance)
    if options.cutoff:
        digits = max(2.0, -math.log10(options.cutoff) / 2 - 1.3)
    lengths = np.array([patch.length for patch in schedule.patches])
    driven = np.array([radians(problem, patch) for patch in schedule.patches])

    # Bonds level off on a patch that is long against the time in which correlations decay. They
    # are small while the state is still thermal.
    quenched = problem.coupling.largest != abs(problem.coupling.initial)
    excited = np.where(quenched | (np.cumsum(driven) > 0), 1, 0.2)
    turns = excited * frequency_bound(problem) * lengths / (1 + lengths / 24) + 2.5 * driven
    bonds = 0.68 * digits * turns**0.6 * (0.8 if problem.kind == "holstein" else 1)
    bonds = np.minimum(bonds, options.max_bond)

    components = 1.6 if problem.coupling.initial else 1
    iterations = digits + 2.0 * (driven > 0)
    iterations[0] += lengths[0] * schedule.strength**1.5 / 4
    iterations = np.minimum(iterations / options.mixing, options.max_iterations)
    # Most iterations have a looser cutoff than the last, so their mean grows slower than D⁴.
    seconds_each = components * (0.006 * schedule.bits + 9e-5 * bonds**2 + 1e-7 * bonds**3)
    seconds_each *= 1.8 if problem.kind == "holstein" else 1  # a phonon propagates as G does
    # The open patch is held several times over, and each frozen one about twice.
    held = components * (1100 * bonds.max() ** 2 + 230 * bonds @ bonds)
    return Estimate(
        points,
        1 + math.ceil(points / ranks) * float(iterations @ seconds_each),
        float(ranks * (2.2e8 + 300 * bonds.max() ** 3) + points * held),
    )
