"""The first guess on a longer contour, from the solution on a shorter one.

Correlations decay in t − t′, and change slowly with the average time. So the last rows of the
known functions are carried on along the diagonal, X(t + s, t′ + s) ≈ X(t, t′), and the memory
beyond the old contour is left out. One iteration on the longer contour then gives a G that obeys
its equation of motion there, with the right field and coupling.
"""

from fractions import Fraction

import numpy as np

from qttnegf.contour.quantics import regridded, stretch, transposed
from qttnegf.solvers.global_update.algebra import Algebra, Parts
from qttnegf.solvers.global_update.state import THERMAL_NAMES, State
from qttnegf.solvers.global_update.system import System
from qttnegf.solvers.self_consistency import Work
from qttnegf.tt.fit import MatrixProduct
from qttnegf.tt.train import Train

# The last eighth of the rows is repeated. Thinner blocks would remember only a little longer.
BLOCK_BITS = 3
# A ratio of lengths is rounded to a fraction, whose terms are the bonds of `stretch`. That
# dilates time by 3 % at most, and not at all between round numbers.
LARGEST_DENOMINATOR = 16


def extended(system: System, algebra: Algebra, state: State, trusted: float) -> Work[State]:
    """A guess on the system's contour, from `state` up to the time `trusted`.

    `trusted` is at least half of the new contour.
    """
    kept, longer = (
        Fraction(ratio).limit_denominator(LARGEST_DENOMINATOR)
        for ratio in (trusted / state.t_end, system.time.length / trusted)
    )

    def at_point(parts: Parts) -> Work[Parts]:
        new = {name: parts[name] for name in THERMAL_NAMES if name in parts}
        for name in ("spectral", "lesser"):
            doubled = _doubled(_stretched(algebra, parts[name], kept))
            new[name] = _stretched(algebra, algebra.sum(doubled), longer / 2)
            yield
        if "mixed" in parts:
            known = _stretched_rows(algebra, parts["mixed"], kept)
            new["mixed"] = _stretched_rows(algebra, known, longer)
        return new

    green = yield from system.electrons.run(lambda k: at_point(state.green[k]))
    boson = yield from system.bosons.run(lambda q: at_point(state.boson[q]))
    return State(system.time.length, state.density, green, boson, {})


def _doubled(matrix: Train) -> Train:
    """X(t,t′) on an axis of twice the length, with as many bits.

    The leading bits cut X into n × n blocks. Block (i, j) of the result is block (i − s, j − s)
    of X, with the least shift s that brings it inside, or zero if there is none.
    """
    blocks = np.ones((1, 1, 1))  # axes: block of t, block of t′, bond to the remaining bits
    for core in matrix.cores[:BLOCK_BITS]:
        blocks = np.einsum("ija,axyb->ixjyb", blocks, core.reshape(len(core), 2, 2, -1))
        blocks = blocks.reshape(2 * len(blocks), 2 * len(blocks), -1)
    count = len(blocks)
    row, column = np.indices((2 * count, 2 * count))
    shift = np.maximum(0, np.maximum(row, column) - (count - 1))
    inside = (abs(row - column) < count)[..., None]
    rest = (inside * blocks[(row - shift) % count, (column - shift) % count])[None]
    cores = []
    while (half := rest.shape[1] // 2) > 0:
        # The axes of `split` are bond, bit of t, bit of t′, block of t, block of t′, last bond.
        split = rest.reshape(len(rest), 2, half, 2, half, -1).swapaxes(2, 3)
        basis, triangle = np.linalg.qr(split.reshape(4 * len(rest), -1))
        cores.append(basis.reshape(len(rest), 4, -1))
        rest = triangle.reshape(len(triangle), half, half, -1)
    cores[-1] = cores[-1] @ rest[:, 0, 0]
    return regridded(Train([*cores, *matrix.cores[BLOCK_BITS:]]), len(matrix))


def _stretched_rows(algebra: Algebra, matrix: Train, ratio: Fraction) -> Train:
    """X(ratio · t, t′), or zero where that is beyond the axis."""
    if ratio == 1:
        return matrix
    return algebra.sum(MatrixProduct(stretch(len(matrix), ratio), matrix))


def _stretched(algebra: Algebra, matrix: Train, ratio: Fraction) -> Train:
    """X(ratio · t, ratio · t′)."""
    half = transposed(_stretched_rows(algebra, matrix, ratio))
    return transposed(_stretched_rows(algebra, half, ratio))
