"""The frozen patches at one point, in the form in which the integrals of later patches use them.

Late strips are much alike, so a sum of many has hardly larger bonds than one. Such strips are
joined into a stretch, which keeps the cost of a patch from growing with their number. Stretches
are not stored, and the strips themselves stay as they were frozen.
"""

from dataclasses import dataclass

from qttnegf.contour.quantics import adjoint
from qttnegf.solvers.global_update.algebra import Algebra, Parts
from qttnegf.solvers.global_update.patch import Patch
from qttnegf.tt.graded import Graded


@dataclass(frozen=True)
class Stretch:
    """X(z,z′) where the later of its real times lies in some successive patches."""

    last: Patch
    parts: dict[str, Graded]
    """X^R as "retarded", X^< on both sides of the diagonal as "lesser", and X^⌉ as "mixed"."""


Stretches = tuple[Stretch, ...]

# A product with a stretch takes a time of about (its bond + this)², with the kernel's own bond and
# Python's overhead.
_BOND_OF_OVERHEAD = 20
_JOIN_MARGIN = 2.0  # a stretch is rounded again whenever a strip joins it


def appended(algebra: Algebra, stretches: Stretches, strip: Parts) -> Stretches:
    """With the strip of the algebra's patch, which joins the last stretch if that saves time."""
    patch, fine = algebra.patch, algebra.finer(_JOIN_MARGIN)
    new = {"retarded": algebra.retarded(strip["spectral"])}
    upper = [-adjoint(patch.earlier(strip["lesser"]))] if stretches else []
    new["lesser"] = algebra.sum(strip["lesser"], *upper)
    if "mixed" in strip:
        new["mixed"] = algebra.of("mixed").sum(strip["mixed"])
    if stretches:
        last = {name: graded.train for name, graded in stretches[-1].parts.items()}
        lesser = fine.sum(last["lesser"], new["lesser"])
        apart = sum((parts["lesser"].max_bond + _BOND_OF_OVERHEAD) ** 2 for parts in (last, new))
        if (lesser.max_bond + _BOND_OF_OVERHEAD) ** 2 <= apart:
            others = {n: fine.of(n).sum(last[n], new[n]) for n in last if n != "lesser"}
            stretches, new = stretches[:-1], others | {"lesser": lesser}
    if algebra.truncation.allows_single:
        new = {name: train.in_single_precision() for name, train in new.items()}
    return (*stretches, Stretch(patch, {name: Graded(train) for name, train in new.items()}))
