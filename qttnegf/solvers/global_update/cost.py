"""Time and memory of a global run, from the deck alone.

The constants are fitted to quenches up to 32 × 32 sites and t = 64, on cores of 40 Gflop/s.
"""

import math

from qttnegf.deck import Deck
from qttnegf.solvers.base import Estimate
from qttnegf.solvers.global_update.grid import frequency_bound
from qttnegf.solvers.global_update.schedule import Schedule


def estimate(deck: Deck, ranks: int) -> Estimate:
    problem, t_max = deck.problem(), deck.solver.t_max
    schedule, points = Schedule(deck, problem), len(problem.zone)
    options, digits = schedule.options, 1 - math.log10(deck.solver.tolerance)
    if options.cutoff:
        digits = max(2.0, -math.log10(options.cutoff) / 2 - 1.3)

    # Bonds level off once t_max is long against the time in which correlations decay.
    bond = 0.65 * digits * (frequency_bound(problem) * t_max / (1 + t_max / 80)) ** 0.6
    bond *= 1.8 if len(problem.hamiltonian.breaks(0.0, t_max)) else 1
    bond *= 0.8 if problem.kind == "holstein" else 1
    bond = min(bond, options.max_bond)

    components = 1.6 if problem.coupling.initial else 1
    iterations = (3 + digits + t_max * schedule.strength**1.5 / 4) / options.mixing
    seconds_each = components * (0.009 * schedule.bits + 7e-7 * bond**3)
    seconds_each *= 1.8 if problem.kind == "holstein" else 1  # a phonon propagates as G does
    return Estimate(
        points,
        1 + min(iterations, options.max_iterations) * math.ceil(points / ranks) * seconds_each,
        ranks * (1.1e8 + 300 * bond**3) + points * components * 3000 * bond**2,
    )
