"""The collision integral K∗X on the strip of one patch, at one point of the zone.

With · for ∫dt and ⋆ for ∫dτ, the equation X = Q + K∗X has the real-time components

    (1 − K^R·) X^R = Q^R
    (1 − K^R·) X^⌉ = Q^⌉ + K^⌉⋆X^M
    (1 − K^R·) X^< = Q^< + K^<·X^A − i K^⌉⋆X^⌈

For rows t in a patch, the integrals over the frozen patches are known, and move to the right. What
is left of 1 − K^R· acts within the patch. X^R within the patch goes to the linear solver. It holds
the inverse of 1 − K^R·, so all else needs only products: first the columns outside the patch, and
from those X^< within it. `screening.py` and `propagation.py` take these steps for their equations.

A kernel has the parts "retarded" and "lesser". Functions have a part "mixed" only after a
correlated start. `old` is the previous solution, which holds the imaginary axis and starts the
linear solver.
"""

from collections.abc import Sequence

from qttnegf.contour.quantics import Axis, adjoint, of_difference, reflected
from qttnegf.solvers.global_update.algebra import Algebra, Parts
from qttnegf.solvers.global_update.history import Stretches
from qttnegf.solvers.self_consistency import Work
from qttnegf.system.species import FERMION
from qttnegf.tt.graded import Graded
from qttnegf.tt.product import Term
from qttnegf.tt.train import Train

# The error of a retarded function gathers at its jump. X^R − X^A has no jump, and rounding it
# removes that error if X^R was kept this much more accurately.
RETARDED_MARGIN = 5.0
_TAIL_MARGIN = 2.0  # a kernel is rounded once more for each stretch

Rows = Parts
"""Some rows of X as the integrals need them: X^R as "retarded", X^⌉ as "mixed", and X^< in the
columns before their own patch as "earlier". A part that would be zero is left out."""


def right_mixing(mixed: Train, sign: int) -> Train:
    """X^⌈(τ,t) = −ξ conj X^⌉(t, β − τ)."""
    return adjoint(reflected(mixed)) * -sign


def solve_retarded(algebra: Algebra, kernel: Train, source: Train, old: Parts) -> Work[Train]:
    guess = source
    if "spectral" in old:
        guess = algebra.patch.own(old["spectral"])
        real = kernel.dtype.kind == source.dtype.kind == "f"
        guess = algebra.retarded(algebra.real_part(guess) if real else guess)
    return algebra.solve(kernel * algebra.time.step, source, guess)


def lesser_collision(algebra: Algebra, kernel: Parts, rows: Rows, sign: int) -> list[Term]:
    """(K∗X)^<(t,t′) at the times t′ of `rows`, without K^R·X^< over those times' own patch."""
    terms: list[Term] = []
    if "retarded" in rows:
        terms.append(algebra.time.convolution(kernel["lesser"], adjoint(rows["retarded"])))
    if "earlier" in rows:
        terms.append(algebra.time.convolution(kernel["retarded"], -adjoint(rows["earlier"])))
    if "mixed" in rows:
        right = right_mixing(rows["mixed"], sign) * -1j
        terms.append(algebra.tau.convolution(kernel["mixed"], right))
    return terms


def outer_collision(
    algebra: Algebra, kernel: Parts, old: Parts, frozen: Stretches, sign: int
) -> dict[str, list[Term]]:
    """K∗X in the columns outside the patch, without K^R·X over the patch. Named as `Rows` are.

    A stretch meets only the kernel's columns up to its own end, where the kernel has decayed. So
    those columns have far smaller bonds than all of it, and they need few digits of the stretch.
    """
    time, tau, fine = algebra.time, algebra.tau, algebra.for_kernels().finer(_TAIL_MARGIN)
    terms: dict[str, list[Term]] = {"retarded": [], "earlier": []} if frozen else {}
    allowed = fine.truncation.allowance(0, 4.0**time.bits)

    def needed(factor: Train, axis: Axis, function: Graded) -> Train:
        """|A·δX| ≤ |A| |δX| in the Frobenius norm."""
        return function.within(allowed / max(factor.rough_norm() * axis.step, allowed * 1e-30))

    if "mixed" in kernel:
        terms["mixed"] = [tau.convolution(kernel["mixed"], of_difference(old["matsubara"], sign))]
        for stretch in frozen:
            rows = {"mixed": needed(kernel["mixed"], tau, stretch.parts["mixed"])}
            terms["earlier"] += lesser_collision(algebra, kernel, rows, sign)
    tails = kernel
    for stretch in reversed(frozen):
        columns = stretch.last.columns_to_its_end()
        tails = {name: fine.sum(columns.times(tails[name])) for name in ("retarded", "lesser")}
        if stretch is not frozen[-1] and all(t.rough_norm() < allowed for t in tails.values()):
            break
        for name, function in stretch.parts.items():
            product = time.convolution(tails["retarded"], needed(tails["retarded"], time, function))
            terms["earlier" if name == "lesser" else name].append(product)
        advanced = adjoint(needed(tails["lesser"], time, stretch.parts["retarded"]))
        terms["earlier"].append(time.convolution(tails["lesser"], advanced))
    return terms


def with_own(algebra: Algebra, rows: Rows, own: Rows) -> Rows:
    """The columns outside the patch, joined with parts within it."""
    joined = {name: algebra.sum(rows[name], train) for name, train in own.items() if name in rows}
    return rows | own | joined


def assembled(algebra: Algebra, rows: Rows, retarded: Train, lesser: Sequence[Term]) -> Parts:
    """From the columns outside the patch, and from X^R and the terms of X^< within it."""
    earlier = {name: [rows[name]] if name in rows else [] for name in ("retarded", "earlier")}
    # Truncation breaks X^<(t′,t) = −conj X^<(t,t′), and the iteration would amplify that.
    half = algebra.sum(*lesser) * 0.5
    strip = {
        "spectral": algebra.sum(retarded, -adjoint(retarded), *earlier["retarded"]),
        "lesser": algebra.sum(half, -adjoint(half), *earlier["earlier"]),
    }
    return strip | ({"mixed": rows["mixed"]} if "mixed" in rows else {})


def correlation(algebra: Algebra, kernel: Parts, green: Parts) -> Train:
    """−i [K∗G]^<(t,t)."""
    time, advanced = algebra.time, adjoint(algebra.retarded(green["spectral"]))
    terms = [
        algebra.equal_time_convolution(time, kernel["retarded"], -adjoint(green["lesser"])),
        algebra.equal_time_convolution(time, kernel["lesser"], advanced),
    ]
    if "mixed" in kernel:
        right = right_mixing(green["mixed"], FERMION) * -1j
        terms.append(algebra.equal_time_convolution(algebra.tau, kernel["mixed"], right))
    return algebra.for_vectors().sum(*terms) * -1j
