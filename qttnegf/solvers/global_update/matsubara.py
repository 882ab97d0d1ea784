"""The Dyson equations on the imaginary axis, at one point of the zone. ⋆ stands for ∫dτ."""

from collections.abc import Sequence

from qttnegf.contour.quantics import of_difference
from qttnegf.solvers.global_update.algebra import Algebra, Parts
from qttnegf.solvers.global_update.free import Mode
from qttnegf.solvers.self_consistency import Work
from qttnegf.tt.train import Train


def solve_matsubara(
    algebra: Algebra, sign: int, source: Train, kernel: Train, guess: Train
) -> Work[Train]:
    """X^M = Q^M + F^M⋆X^M, for functions of one imaginary time."""
    return algebra.solve(of_difference(kernel, sign) * algebra.tau.step, source, guess)


def propagate_matsubara(
    algebra: Algebra, modes: Sequence[Mode], kernel: Train, old: Parts
) -> Work[Parts]:
    """X^M = X0^M + X0^M⋆K^M⋆X^M."""
    free, sign = algebra.sum(*(mode.matsubara() for mode in modes)), modes[0].sign
    step = algebra.sum(algebra.tau.convolution(of_difference(free, sign), kernel))
    solved = yield from solve_matsubara(algebra, sign, free, step, old.get("matsubara", free))
    return {"matsubara": solved, "matsubara_kernel": kernel}
