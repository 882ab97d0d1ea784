"""The root of a function that pauses while it is evaluated, which SciPy's finders cannot take."""

from collections.abc import Callable

from qttnegf.solvers.self_consistency import Work

Sample = tuple[float, float]
"""x and f(x)."""

_MOST_STEPS = 100


def bracketed_root(
    function: Callable[[float], Work[float]], old: Sample, new: Sample, accuracy: float
) -> Work[float]:
    """An x with |f| < accuracy between samples of opposite signs, by the Anderson-Björck rule.

    It is where f was last evaluated, and the best that rounding allows if none is so accurate.
    """
    (a, at_a), (b, at_b) = old, new
    for _ in range(_MOST_STEPS):
        x = b - at_b * (b - a) / (at_b - at_a)
        if abs(at_b) < accuracy or abs(b - a) < 1e-14 * max(abs(a), abs(b)):
            break
        value = yield from function(x)
        if value * at_b < 0:
            a, at_a = b, at_b
        else:  # the far end would stay for ever, so it loses weight
            at_a *= max(1 - value / at_b, 0.1) if abs(value) < abs(at_b) else 0.5
        b, at_b = x, value
    return b
