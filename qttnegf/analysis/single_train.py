"""G_k(t,t′) on [0, t_max]² as one quantics tensor train, the form that the paper measures.

The times are (i + ½) t_max / 2^bits. Each bit has one leg, the coarsest first, which is indexed
2·(bit of t) + (bit of t′). A bond may drop the share `cutoff` of the squared Frobenius norm.
"""

import math
from collections.abc import Sequence

import numpy as np

from qttnegf.analysis.elements import GREEN, Element
from qttnegf.analysis.progress import track
from qttnegf.analysis.results import Momentum, Results, require_positive, warn
from qttnegf.analysis.table import Table, momentum_columns, stack
from qttnegf.errors import InputError
from qttnegf.tt.smooth_matrix import smooth_matrix
from qttnegf.tt.train import Train, Truncation

COMPONENTS = ("retarded", "lesser")
PAPER_CUTOFF = 1e-11
DEFAULT_BITS = 20
"""The largest bond lies among the coarse bits, and does not change on still finer grids."""

# Beyond this, neighbouring times would differ by little more than their rounding errors.
_MOST_BITS = 40
# The steps before the last rounding make errors this many times smaller than it does.
_MARGIN = 10.0
# The polynomials follow a run to this share of its tolerance. Below it they would fit its errors.
_TOLERANCE_SHARE = 0.01
# The tolerance bounds the largest error. Against tighter runs, the rms error is a few hundredths
# of it, so this share is on the safe side.
_RMS_ERROR_SHARE = 0.1
# Cells begin up to twice as wide as the solver's mean panel. They are halved this many times at
# most, for pulses and kinks.
_MOST_REFINEMENTS = 4


def single_train(
    results: Results,
    component: str,
    k: Momentum | None,
    t_max: float,
    bits: int,
    cutoff: float,
    element: Element = GREEN,
) -> Train:
    if component not in COMPONENTS:
        raise InputError(f'component = {component!r}: use "retarded" or "lesser"')
    if not isinstance(bits, int | np.integer) or not 2 <= bits <= _MOST_BITS:
        raise InputError(f"bits = {bits}: give a whole number from 2 to {_MOST_BITS}")
    _require_settings(results, [t_max], cutoff)
    if t_max > results.memory:
        raise InputError(
            f"t_max = {t_max:g}: G is known only within its memory of {results.memory:g}"
        )
    function, tolerance = results.function(element, k), results.deck.solver.tolerance

    def sample(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        # G^R jumps at t = t′, so the smooth G^> − G^< is fitted, and θ is applied afterwards.
        values = function.sample(t_max * x, t_max * y)[COMPONENTS.index(component)]
        return values

    panels = int(np.count_nonzero(results.solution.edges < t_max))
    coarsest, truncation = math.floor(math.log2(panels)), Truncation(cutoff)
    levels = range(coarsest, coarsest + _MOST_REFINEMENTS + 1)
    train = smooth_matrix(
        sample, int(bits), levels, _TOLERANCE_SHARE * tolerance, truncation.tightened(_MARGIN)
    )
    if train.error > max(tolerance, math.sqrt(cutoff) * train.rms()):
        warn(f"G is too rough for its train, which has an rms error of about {train.error:.1e}")
    if component == "retarded":
        train = train.times(_lower_triangle(bits))
    return train.rounded(truncation)


def bonds(results: Results, ends: Sequence[float], cutoff: float) -> Table:
    """The columns of `health.bonds` and `t_max`, for the single trains up to each of `ends`."""
    _require_settings(results, ends, cutoff)
    momenta, tolerance = results.problem.zone.indices, results.deck.solver.tolerance
    jobs = [(end, component, k) for end in ends for component in COMPONENTS for k in momenta]
    rows, sizes = [], []
    for end, component, k in track(jobs, "trains"):
        where = None if results.problem.bethe else k
        train = single_train(results, component, where, end, DEFAULT_BITS, cutoff)
        sizes.append(train.rms())
        rows.append(
            {
                "component": np.array([f"green.{component}"]),
                **momentum_columns(k[None]),
                "largest_bond": np.array([train.max_bond]),
                "stored_bytes": np.array([train.nbytes]),
                "dense_bytes": np.array([16 * train.size]),
                "t_max": np.array([end], float),
            }
        )
    table = stack(rows)
    # The cutoff is relative, so the error is too. The train with the largest bond is the one read.
    size, error = sizes[table["largest_bond"].argmax()], _RMS_ERROR_SHARE * tolerance
    if size and (error / size) ** 2 > cutoff:
        warn(
            f"the run's own error may be above the cutoff of {cutoff:g}: at a tolerance of "
            f"{tolerance:g} it can be {(error / size) ** 2:.1g} of the squared norm, so the bonds "
            "may count noise; raise the cutoff, or solve with a tolerance of "
            f"{math.sqrt(cutoff) * size / _RMS_ERROR_SHARE:.1g}"
        )
    return table


def _require_settings(results: Results, ends: Sequence[float], cutoff: float) -> None:
    if not 0 < cutoff < 1:
        raise InputError(f"cutoff = {cutoff:g}: give a share of the squared norm, such as 1e-11")
    for end in ends:
        require_positive("t_max", end)
    results.within(ends)


def _lower_triangle(bits: int) -> Train:
    """1 for t ≥ t′, and otherwise 0. The bond is 0 while the bits agree, and 1 once t is ahead."""
    core = np.zeros((2, 4, 2))
    core[0, [0, 3], 0] = core[0, 2, 1] = core[1, :, 1] = 1
    return Train([core[:1], *[core] * (bits - 2), core.sum(axis=2, keepdims=True)])
