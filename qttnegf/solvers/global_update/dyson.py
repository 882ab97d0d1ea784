"""The Kadanoff-Baym equations at one point of the zone.

With · for ∫dt and ⋆ for ∫dτ, the equation X = Q + F∗X has the components

    (1 − F^M⋆) X^M = Q^M                (1 − F^R·) X^⌉ = Q^⌉ + F^⌉⋆X^M
    (1 − F^R·) X^R = Q^R                (1 − F^R·) X^< = Q^< + F^<·X^A − i F^⌉⋆X^⌈

The two on the left go to the linear solver. X^R then holds the inverse of 1 − F^R·, so that the
two on the right need only products. Functions have a part "mixed" only after a correlated start.
`old` is the previous solution, which holds the imaginary axis and starts the linear solver.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from qttnegf.contour.quantics import (
    adjoint,
    diagonal,
    of_column,
    of_difference,
    outer,
    reflected,
    transposed,
)
from qttnegf.solvers.global_update.algebra import Algebra, Parts
from qttnegf.solvers.global_update.free import Mode
from qttnegf.solvers.self_consistency import Work
from qttnegf.system.species import BOSON, FERMION
from qttnegf.tt.fit import Product, Term
from qttnegf.tt.train import Train

# The error of a retarded function gathers at its jump. X^R − X^A has no jump, and rounding it
# removes that error if X^R was kept this much more accurately.
RETARDED_MARGIN = 5.0
VECTOR_MARGIN = 10.0  # functions of one time cost next to nothing


def right_mixing(mixed: Train, sign: int) -> Train:
    """X^⌈(τ,t) = −ξ conj X^⌉(t, β − τ)."""
    return adjoint(reflected(mixed)) * -sign


def solve_matsubara(
    algebra: Algebra, sign: int, source: Train, kernel: Train, guess: Train
) -> Work[Train]:
    """X^M = Q^M + F^M⋆X^M, for functions of one imaginary time."""
    return algebra.solve(of_difference(kernel, sign) * algebra.tau.step, source, guess)


def _solve_retarded(algebra: Algebra, kernel: Train, source: Train, old: Parts) -> Work[Train]:
    guess = source
    if "spectral" in old:
        real = kernel.dtype.kind == source.dtype.kind == "f"
        guess = algebra.retarded(algebra.real_part(old["spectral"]) if real else old["spectral"])
    return algebra.solve(kernel * algebra.time.step, source, guess)


def screen(
    algebra: Algebra, bubble: Parts, coupling: Train | float, initial: float, old: Parts
) -> Work[Parts]:
    """χ = P + P∗U∗χ, where U is `coupling` in real time and `initial` in imaginary time."""
    time, tau, fine = algebra.time, algebra.tau, algebra.finer(RETARDED_MARGIN)
    u = of_column(coupling) if isinstance(coupling, Train) else coupling
    source = fine.retarded(bubble["spectral"])
    retarded = yield from _solve_retarded(fine, algebra.scaled(source, u), source, old)
    resolvent = algebra.scaled(retarded, u)
    new = {"spectral": algebra.sum(retarded, -adjoint(retarded))}

    def inverted(*terms: Term) -> Work[Train]:
        right_side = algebra.sum(*terms)
        yield
        result = algebra.sum(right_side, time.convolution(resolvent, right_side))
        yield
        return result

    terms = [time.convolution(algebra.scaled(bubble["lesser"], u), adjoint(retarded))]
    if "mixed" in bubble:
        kernel, thermal = bubble["mixed"] * initial, of_difference(old["matsubara"], BOSON)
        new["mixed"] = yield from inverted(bubble["mixed"], tau.convolution(kernel, thermal))
        terms.append(tau.convolution(kernel * -1j, right_mixing(new["mixed"], BOSON)))
    new["lesser"] = yield from inverted(bubble["lesser"], *terms)
    return new


@dataclass(frozen=True)
class Propagation:
    """X = X0 + X0∗K∗X, where X0 is the sum of `modes` with these `waves`."""

    algebra: Algebra
    modes: Sequence[Mode]
    waves: Sequence[Train]
    kernel: Parts
    old: Parts

    def solve(self) -> Work[Parts]:
        algebra, fine = self.algebra, self.algebra.finer(RETARDED_MARGIN)
        free = self._free_retarded([1] * len(self.modes))
        step = algebra.for_kernels().sum(algebra.time.convolution(free, self.kernel["retarded"]))
        yield
        retarded = yield from _solve_retarded(fine, step, free, self.old)
        new, initial, source = yield from self._propagate(retarded, self.waves)
        new["spectral"] = algebra.sum(retarded, -adjoint(retarded))
        new["lesser"] = algebra.sum(*initial, algebra.time.convolution(retarded, source))
        yield
        if self.modes[0].sign != FERMION:
            new["p_variance"] = yield from self._momentum_variance(retarded)
        return new

    def _free_retarded(self, factors: Sequence[complex]) -> Train:
        fine = self.algebra.finer(RETARDED_MARGIN)
        parts = zip(self.modes, self.waves, factors, strict=True)
        spectral = fine.sum(*(mode.spectral(wave) * f for mode, wave, f in parts))
        # A phonon's two modes are conjugate to each other.
        return fine.retarded(spectral if len(self.modes) == 1 else fine.real_part(spectral))

    def _propagate(
        self, retarded: Train, waves: Sequence[Train]
    ) -> Work[tuple[Parts, list[Train], Train]]:
        """X^⌉, and the two parts of X^< = Σ initial + X^R·source.

        The inverse 1 + X^R·K^R turns X0^R into X^R, and each mode's wave into a dressed one.
        """
        algebra, vectors, kernel = self.algebra, self.algebra.finer(VECTOR_MARGIN), self.kernel
        time, tau, sign = algebra.time, algebra.tau, self.modes[0].sign
        dressed = []
        for lead, wave in zip(waves, self.waves, strict=True):
            scattered = vectors.sum(time.convolution(self.kernel["retarded"], wave))
            dressed.append(vectors.sum(lead, time.convolution(retarded, scattered)))
        partners = [w.conj() * mode.lesser for mode, w in zip(self.modes, dressed, strict=True)]
        terms: list[Product] = [time.convolution(kernel["lesser"], adjoint(retarded))]
        new = {}
        if "mixed" in kernel:
            thermal = of_difference(self.old["matsubara"], sign)
            thermal_kernel = transposed(of_difference(self.old["matsubara_kernel"], sign))
            starts = [mode.mixed() for mode in self.modes]
            inner = [vectors.sum(tau.convolution(thermal_kernel, start)) for start in starts]
            initial = [
                outer(w, vectors.sum(start, tau.convolution(transposed(thermal), scattered)))
                for w, start, scattered in zip(dressed, starts, inner, strict=True)
            ]
            source = algebra.sum(tau.convolution(kernel["mixed"], thermal))
            yield
            new["mixed"] = algebra.sum(*initial, time.convolution(retarded, source))
            yield
            right = right_mixing(new["mixed"], sign) * -1j
            kernel_right = transposed(right_mixing(kernel["mixed"], sign)) * -1j
            terms.append(tau.convolution(kernel["mixed"], right))
            for m, (start, scattered) in enumerate(zip(starts, inner, strict=True)):
                entering = vectors.sum(tau.convolution(kernel_right, start))
                partners[m] = vectors.sum(
                    partners[m],
                    time.convolution(retarded.conj(), entering),
                    tau.convolution(transposed(right), scattered),
                )
        source = algebra.sum(*terms)
        yield
        initial = [algebra.sum(outer(w, z)) for w, z in zip(dressed, partners, strict=True)]
        return new, initial, source

    def _momentum_variance(self, retarded: Train) -> Work[Train]:
        """⟨δP²⟩ = i ∂t ∂t′ D^< / Ω². The derivatives act on D0, where they are exact."""
        algebra, time = self.algebra, self.algebra.time
        factors = [-1j * mode.weight for mode in self.modes]
        free = self._free_retarded(factors)
        scattered = algebra.sum(time.convolution(self.kernel["retarded"], retarded))
        yield
        derivative = algebra.sum(free, time.convolution(free, scattered))
        yield
        waves = [wave * factor for wave, factor in zip(self.waves, factors, strict=True)]
        _, initial, source = yield from self._propagate(derivative, waves)
        rest = time.equal_time_convolution(derivative, source)
        return algebra.finer(VECTOR_MARGIN).sum(*map(diagonal, initial), rest) * 1j


def correlation(algebra: Algebra, kernel: Parts, green: Parts) -> Train:
    """−i [K∗G]^<(t,t)."""
    time, advanced = algebra.time, adjoint(algebra.retarded(green["spectral"]))
    terms = [
        time.equal_time_convolution(kernel["retarded"], green["lesser"]),
        time.equal_time_convolution(kernel["lesser"], advanced),
    ]
    if "mixed" in kernel:
        right = right_mixing(green["mixed"], FERMION) * -1j
        terms.append(algebra.tau.equal_time_convolution(kernel["mixed"], right))
    return algebra.finer(VECTOR_MARGIN).sum(*terms) * -1j
