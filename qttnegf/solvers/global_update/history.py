"""The frozen patches at one point, in the form in which the integrals of later patches use them.

Late strips are much alike, so a sum of many has hardly larger bonds than one. Such strips are
joined into a stretch, which keeps the cost of a patch from growing with their number. Stretches
are not stored, and the strips themselves stay as they were frozen.
"""

from qttnegf.solvers.global_update.algebra import Algebra, Parts

Stretches = tuple[Parts, ...]
"""Each holds some rows of X: as `dyson.Rows`, and with all their X^< as "lesser"."""

# A product with a stretch takes a time of about (its bond + this)², with the kernel's own bond and
# Python's overhead.
_BOND_OF_OVERHEAD = 20
_JOIN_MARGIN = 2.0  # a stretch is rounded again whenever a strip joins it


def appended(algebra: Algebra, stretches: Stretches, strip: Parts) -> Stretches:
    """With the strip of the algebra's patch, which joins the last stretch if that saves time."""
    new: Parts = {
        "retarded": algebra.retarded(strip["spectral"]),
        **{name: strip[name] for name in ("lesser", "mixed") if name in strip},
    }
    if not stretches:
        return (new,)
    new["earlier"] = algebra.patch.earlier(strip["lesser"])
    last, add = stretches[-1], algebra.finer(_JOIN_MARGIN).sum
    lesser = add(last["lesser"], new["lesser"])
    apart = sum((rows["lesser"].max_bond + _BOND_OF_OVERHEAD) ** 2 for rows in (last, new))
    if (lesser.max_bond + _BOND_OF_OVERHEAD) ** 2 > apart:
        return (*stretches, new)
    joined = {name: add(last[name], new[name]) for name in last if name != "lesser"}
    return (*stretches[:-1], new | joined | {"lesser": lesser})
