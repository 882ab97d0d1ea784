"""The root of a function that pauses while it is evaluated, which SciPy's finders cannot take."""

from collections.abc import Callable

from qttnegf.solvers.self_consistency import Work

Sample = tuple[float, float]
"""x and f(x)."""

_MOST_STEPS = 100


def rising_root(
    function: Callable[[float], Work[float]], start: float, slope: float, accuracy: float
) -> Work[tuple[float, float]]:
    """An x with |f| < accuracy for a rising f, and its last slope, from a guess of both.

    It is where f was last evaluated.
    """
    new = start, (yield from function(start))
    step = -new[1] / slope
    for _ in range(_MOST_STEPS):
        if not abs(new[1]) >= accuracy or new[0] + step == new[0]:
            break
        old, new = new, (new[0] + step, (yield from function(new[0] + step)))
        rises = (new[1] - old[1]) / step > 0
        slope = (new[1] - old[1]) / step if rises else slope
        if new[1] * old[1] < 0:
            return (yield from bracketed_root(function, old, new, accuracy)), slope
        # A secant step, which may grow only so fast where f is flat.
        step *= min(new[1] / (old[1] - new[1]), 4) if rises else 4
    return new[0], slope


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
