"""The screened bubble on the strip of one patch, by the steps of `collision.py`."""

from qttnegf.contour.quantics import of_column
from qttnegf.solvers.global_update.algebra import Algebra, Parts
from qttnegf.solvers.global_update.collision import (
    RETARDED_MARGIN,
    Rows,
    assembled,
    lesser_collision,
    outer_collision,
    solve_retarded,
    with_own,
)
from qttnegf.solvers.global_update.history import Stretches
from qttnegf.solvers.global_update.patch import Patch
from qttnegf.solvers.self_consistency import Work
from qttnegf.system.species import BOSON
from qttnegf.tt.product import Term
from qttnegf.tt.train import Train


def _outer_columns(patch: Patch, strip: Parts, after_frozen: bool, even: bool) -> Rows:
    """Those that are solved for, as far as the strip has them."""
    rows = {"mixed": strip["mixed"]} if "mixed" in strip else {}
    if after_frozen and "lesser" in strip:
        rows["earlier"] = patch.earlier(strip["lesser"])
        if not even:
            rows["retarded"] = patch.earlier(strip["spectral"])
    return rows


def screen(
    algebra: Algebra,
    bubble: Parts,
    couplings: tuple[Train | float, float],
    old: Parts,
    frozen: Stretches,
    even: bool,
) -> Work[Parts]:
    """χ = P + P∗U∗χ, where `couplings` are U in real and in imaginary time.

    If P is `even` in q, then χ^> − χ^< = −2 Re χ^<, which spares one integral over the history.
    """
    patch, fine, (coupling, initial) = algebra.patch, algebra.finer(RETARDED_MARGIN), couplings
    u = of_column(coupling) if isinstance(coupling, Train) else coupling
    source = fine.retarded(bubble["spectral"])
    kernel = {"retarded": algebra.scaled(source, u), "lesser": algebra.scaled(bubble["lesser"], u)}
    bare, guesses = (_outer_columns(patch, parts, bool(frozen), even) for parts in (bubble, old))
    if "mixed" in bubble:
        kernel["mixed"] = bubble["mixed"] * initial
    own_source = fine.own(source)
    own_kernel = algebra.scaled(own_source, u)
    retarded = yield from solve_retarded(fine, own_kernel, own_source, old)
    resolvent, convolution = algebra.scaled(retarded, u), algebra.time.convolution

    def inverted(algebra: Algebra, terms: list[Term], guess: Train | None) -> list[Term]:
        """The terms of (1 − K^R·)⁻¹ Σ terms. With a guess, the terms must include K^R·guess.

        Only its correction is fitted then, which has far smaller bonds than the whole right side.
        """
        if guess is None:
            right_side = algebra.sum(*terms)
            return [right_side, convolution(resolvent, right_side)]
        residual = algebra.beside(guess).sum(*terms, -guess)
        return [guess, residual, convolution(resolvent, residual)]

    collision, rows = outer_collision(algebra, kernel, old, frozen, BOSON), {}
    for name, train in bare.items():
        terms = [train, *collision[name]]
        terms += [convolution(own_kernel, guesses[name])] if name in guesses else []
        rows[name] = algebra.of(name).sum(*inverted(algebra.of(name), terms, guesses.get(name)))
        yield
    if frozen and even:
        rows["retarded"] = algebra.real_part(rows["earlier"] * -2)
    # The guess joins the earlier columns, and so takes part in their product with K^R.
    guess = patch.own(old["lesser"]) if "lesser" in old else None
    own = {"retarded": retarded} | ({} if guess is None else {"earlier": guess})
    terms = lesser_collision(algebra, kernel, with_own(algebra, rows, own), BOSON)
    lesser = inverted(algebra, [patch.own(bubble["lesser"]), *terms], guess)
    yield
    return assembled(algebra, rows, retarded, lesser)
