"""Time and memory of a global run, from the deck alone.

The constants are fitted to the paper's quench on 8 × 8 sites and to its pulse on 4 × 4 sites, on
one core of a Zen 5. Larger lattices are an extrapolation.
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
    # fall from patch to patch as the state relaxes.
    relaxed = np.maximum(0.7 ** np.arange(len(lengths)), 0.4)
    turns = relaxed * frequency_bound(problem) * lengths / (1 + lengths / 80) + 4 * driven
    bonds = 0.65 * digits * turns**0.6 * (0.8 if problem.kind == "holstein" else 1)
    bonds = np.minimum(bonds, options.max_bond)

    components = 1.6 if problem.coupling.initial else 1
    iterations = np.full(len(lengths), digits + 1)
    iterations[0] += lengths[0] * schedule.strength**1.5 / 4
    iterations = np.minimum(iterations / options.mixing, options.max_iterations)
    seconds_each = components * (0.012 * schedule.bits + 1.3e-6 * bonds**3)
    seconds_each *= 1.8 if problem.kind == "holstein" else 1  # a phonon propagates as G does
    # The open patch is held several times over, and each frozen one about twice.
    held = components * (2000 * bonds.max() ** 2 + 300 * bonds @ bonds)
    return Estimate(
        points,
        1 + math.ceil(points / ranks) * float(iterations @ seconds_each),
        float(ranks * (1.4e8 + 100 * bonds.max() ** 3) + points * held),
    )
