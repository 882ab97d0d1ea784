"""The Kadanoff-Baym equations on the strip of one patch, at one point of the zone.

With · for ∫dt and ⋆ for ∫dτ, the equation X = Q + F∗X has the components

    (1 − F^M⋆) X^M = Q^M                (1 − F^R·) X^⌉ = Q^⌉ + F^⌉⋆X^M
    (1 − F^R·) X^R = Q^R                (1 − F^R·) X^< = Q^< + F^<·X^A − i F^⌉⋆X^⌈

For rows t in a patch, the integrals over the frozen patches are known, and move to the right. What
is left of 1 − F^R· acts within the patch. X^M, and X^R within the patch, go to the linear solver.
That X^R holds the inverse of 1 − F^R·, so all else needs only products: first the columns outside
the patch, and from those X^< within it.

A kernel has the parts "retarded" and "lesser". Functions have a part "mixed" only after a
correlated start. `old` is the previous solution, which holds the imaginary axis and starts the
linear solver. `frozen` are the earlier patches, as `history.Stretches`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from qttnegf.contour.quantics import (
    adjoint,
    diagonal,
    of_column,
    of_difference,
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

Rows = Parts
"""Some rows of X as the integrals need them: X^R as "retarded", X^⌉ as "mixed", and X^< in the
columns before their own patch as "earlier". A part that would be zero is left out."""


@dataclass(frozen=True)
class Edge:
    """All that the free motion from a patch's start on needs to know of the earlier times.

    For t beyond that start T, X(t,z′) = Σ_m u_m(t) a_m(z′) + ∫_T^t X0^R(t,s) (K∗X)(s,z′) ds, where
    u_m are the waves of the modes. The amplitudes a_m are integrals, and so far more accurate than
    the last row of a truncated train would be.
    """

    amplitudes: list[Rows]
    """a_m(z′) for z′ before T or imaginary. Each is a single row."""
    lesser: np.ndarray
    """The part of X^< with both times at T: Σ_nm u_n(t) lesser[n,m] conj u_m(t′)."""


def right_mixing(mixed: Train, sign: int) -> Train:
    """X^⌈(τ,t) = −ξ conj X^⌉(t, β − τ)."""
    return adjoint(reflected(mixed)) * -sign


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


def _solve_retarded(algebra: Algebra, kernel: Train, source: Train, old: Parts) -> Work[Train]:
    guess = source
    if "spectral" in old:
        guess = algebra.patch.own(old["spectral"])
        real = kernel.dtype.kind == source.dtype.kind == "f"
        guess = algebra.retarded(algebra.real_part(guess) if real else guess)
    return algebra.solve(kernel * algebra.time.step, source, guess)


def _lesser_collision(algebra: Algebra, kernel: Parts, rows: Rows, sign: int) -> list[Term]:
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


def _outer_collision(
    algebra: Algebra, kernel: Parts, old: Parts, frozen: Sequence[Parts], sign: int
) -> dict[str, list[Term]]:
    """K∗X in the columns outside the patch, without K^R·X over the patch. Named as `Rows` are."""

    def over_frozen(name: str) -> list[Term]:
        return [algebra.time.convolution(kernel["retarded"], strip[name]) for strip in frozen]

    terms = {}
    if frozen:
        terms["retarded"], terms["earlier"] = over_frozen("retarded"), over_frozen("lesser")
        for strip in frozen:
            terms["earlier"] += _lesser_collision(algebra, kernel, strip, sign)
    if "mixed" in kernel:
        thermal = of_difference(old["matsubara"], sign)
        terms["mixed"] = [algebra.tau.convolution(kernel["mixed"], thermal), *over_frozen("mixed")]
    return terms


def _with_own(rows: Rows, retarded: Train) -> Rows:
    """The columns outside the patch, and X^R within it."""
    return rows | {"retarded": rows["retarded"] + retarded if "retarded" in rows else retarded}


def _strip(algebra: Algebra, rows: Rows, retarded: Train, lesser: Sequence[Term]) -> Parts:
    """From the columns outside the patch, and from X^R and the terms of X^< within it."""
    earlier = {name: [rows[name]] if name in rows else [] for name in ("retarded", "earlier")}
    # Truncation breaks X^<(t′,t) = −conj X^<(t,t′), and the iteration would amplify that.
    half = algebra.sum(*lesser) * 0.5
    strip = {
        "spectral": algebra.sum(retarded, -adjoint(retarded), *earlier["retarded"]),
        "lesser": algebra.sum(half, -adjoint(half), *earlier["earlier"]),
    }
    return strip | ({"mixed": rows["mixed"]} if "mixed" in rows else {})


def screen(
    algebra: Algebra,
    bubble: Parts,
    couplings: tuple[Train | float, float],
    old: Parts,
    frozen: Sequence[Parts],
    even: bool,
) -> Work[Parts]:
    """χ = P + P∗U∗χ, where `couplings` are U in real and in imaginary time.

    If P is `even` in q, then χ^> − χ^< = −2 Re χ^<, which spares one integral over the history.
    """
    patch, fine, (coupling, initial) = algebra.patch, algebra.finer(RETARDED_MARGIN), couplings
    u = of_column(coupling) if isinstance(coupling, Train) else coupling
    source = fine.retarded(bubble["spectral"])
    kernel = {"retarded": algebra.scaled(source, u), "lesser": algebra.scaled(bubble["lesser"], u)}
    bare = {}
    if frozen:
        bare["earlier"] = patch.earlier(bubble["lesser"])
        if not even:
            bare["retarded"] = patch.earlier(bubble["spectral"])
    if "mixed" in bubble:
        bare["mixed"], kernel["mixed"] = bubble["mixed"], bubble["mixed"] * initial
    own = patch.own(kernel["retarded"]), patch.own(source)
    retarded = yield from _solve_retarded(fine, *own, old)
    resolvent = algebra.scaled(retarded, u)

    def inverted(*terms: Term) -> list[Term]:
        right_side = algebra.sum(*terms)
        return [right_side, algebra.time.convolution(resolvent, right_side)]

    collision, rows = _outer_collision(algebra, kernel, old, frozen, BOSON), {}
    for name, train in bare.items():
        rows[name] = algebra.sum(*inverted(train, *collision[name]))
        yield
    if frozen and even:
        rows["retarded"] = algebra.real_part(rows["earlier"] * -2)
    terms = _lesser_collision(algebra, kernel, _with_own(rows, retarded), BOSON)
    lesser = inverted(patch.own(bubble["lesser"]), *terms)
    yield
    return _strip(algebra, rows, retarded, lesser)


def first_edge(algebra: Algebra, modes: Sequence[Mode], old: Parts) -> Edge:
    """At t = 0 it comes from X0 + X0⋆K⋆X on the imaginary axis."""
    lesser = np.diag([mode.lesser for mode in modes])
    if "matsubara_kernel" not in old:
        return Edge([{} for _ in modes], lesser)
    vectors, tau, sign = algebra.finer(VECTOR_MARGIN), algebra.tau, modes[0].sign
    kernel, thermal = (
        transposed(of_difference(old[name], sign)) for name in ("matsubara_kernel", "matsubara")
    )
    scattered = [vectors.sum(tau.convolution(kernel, mode.mixed())) for mode in modes]
    mixed = [
        vectors.sum(mode.mixed(), tau.convolution(thermal, inner))
        for mode, inner in zip(modes, scattered, strict=True)
    ]
    lesser = lesser - 1j * tau.integrals(scattered, [right_mixing(a, sign) for a in mixed])
    return Edge([{"mixed": amplitude} for amplitude in mixed], lesser)


@dataclass(frozen=True)
class _Solved:
    """X or ∂t ∂t′ X on the strip. Within the patch X^< = Σ_m dressed_m ⊗ partner_m + X^R·source."""

    retarded: Train
    dressed: list[Train]
    rows: Rows
    partners: list[Train]
    source: Train


@dataclass
class Propagation:
    """X = X0 + X0∗K∗X, where X0 is the sum of `modes` with these `waves` on the patch."""

    algebra: Algebra
    modes: Sequence[Mode]
    waves: Sequence[Train]
    kernel: Parts
    edge: Edge
    _sources: Rows = field(default_factory=dict)
    _entering: list[list[Train]] = field(default_factory=list)
    _solved: _Solved | None = None

    def solve(self, old: Parts, frozen: Sequence[Parts]) -> Work[Parts]:
        algebra, time, fine = self.algebra, self.algebra.time, self.algebra.finer(RETARDED_MARGIN)
        free = self._free_retarded([1] * len(self.modes))
        step = algebra.for_kernels().sum(time.convolution(free, self._own_kernel))
        yield
        retarded = yield from _solve_retarded(fine, step, free, old)
        for name, terms in _outer_collision(algebra, self.kernel, old, frozen, self._sign).items():
            self._sources[name] = algebra.for_kernels().sum(*terms)
            yield
        self._entering = [self._collision_of_row(row) for row in self.edge.amplitudes]
        self._solved = solved = yield from self._propagate(retarded, self.waves)
        lesser = [*map(algebra.outer, solved.dressed, solved.partners)]
        lesser.append(time.convolution(retarded, solved.source))
        new = _strip(algebra, solved.rows, retarded, lesser)
        yield
        if self._sign != FERMION:
            new["p_variance"] = yield from self._momentum_variance(retarded)
        return new

    def next_edge(self) -> Edge:
        """That at the patch's end, after `solve`.

        Each amplitude gains −i w ∫ conj u(s) (K∗X)(s,z′) ds. In it, K^R·X over the patch is known
        from the dressed waves, which gives `transfer`, and from the sources, which gives `weights`.
        """
        assert self._solved is not None
        solved, time, vectors = self._solved, self.algebra.time, self.algebra.finer(VECTOR_MARGIN)

        def through(row: Train, matrix: Train) -> Term:
            return time.convolution(transposed(matrix), row)

        free = [u.conj() * (-1j * m.weight) for m, u in zip(self.modes, self.waves, strict=True)]
        scattered = [vectors.sum(through(row, self._own_kernel)) for row in free]
        weights = [
            vectors.sum(row, through(inner, solved.retarded))
            for row, inner in zip(free, scattered, strict=True)
        ]
        transfer = np.eye(len(free)) + time.integrals(scattered, solved.dressed)
        amplitudes = []
        for weight, shares in zip(weights, transfer, strict=True):
            terms: dict[str, list[Term]] = {"retarded": [weight], "earlier": []}
            terms["earlier"].append(through(weight, solved.source))
            for name, source in self._sources.items():
                terms.setdefault(name, []).append(through(weight, source))
            for share, row, partner in zip(
                shares, self.edge.amplitudes, solved.partners, strict=True
            ):
                for name, train in [*row.items(), ("earlier", partner)]:
                    terms[name].append(train * share)
            amplitudes.append({name: vectors.sum(*parts) for name, parts in terms.items()})

        def carried(lesser: np.ndarray, entering: list[list[Train]]) -> np.ndarray:
            gains = [time.integrals(weights, column).sum(axis=1) for column in entering]
            return transfer @ lesser + np.transpose(gains)

        # One time moves to the end, and then the other.
        half = -carried(self.edge.lesser, self._entering).conj().T
        own = self.algebra.patch.own
        rows = [row | {"earlier": row["earlier"] - own(row["earlier"])} for row in amplitudes]
        return Edge(amplitudes, carried(half, [*map(self._collision_of_row, rows)]))

    @property
    def _sign(self) -> int:
        return self.modes[0].sign

    @property
    def _own_kernel(self) -> Train:
        return self.algebra.patch.own(self.kernel["retarded"])

    def _collision_of_row(self, row: Rows) -> list[Train]:
        """A function of t, or none if it vanishes."""
        terms = _lesser_collision(self.algebra, self.kernel, row, self._sign)
        return [self.algebra.finer(VECTOR_MARGIN).sum(*terms)] if terms else []

    def _free_retarded(self, factors: Sequence[complex]) -> Train:
        fine = self.algebra.finer(RETARDED_MARGIN)
        parts = zip(self.modes, self.waves, factors, strict=True)
        spectral = fine.sum(*(fine.outer(u * (-1j * m.weight * f), u.conj()) for m, u, f in parts))
        # A phonon's two modes are conjugate to each other.
        return fine.retarded(spectral if len(self.modes) == 1 else fine.real_part(spectral))

    def _propagate(self, retarded: Train, leads: Sequence[Train]) -> Work[_Solved]:
        """The inverse 1 + X^R·K^R turns X0^R into X^R, and each mode's wave into a dressed one."""
        algebra, vectors, time = self.algebra, self.algebra.finer(VECTOR_MARGIN), self.algebra.time
        dressed = []
        for lead, wave in zip(leads, self.waves, strict=True):
            scattered = vectors.sum(time.convolution(self._own_kernel, wave))
            dressed.append(vectors.sum(lead, time.convolution(retarded, scattered)))
        rows = {}
        for name, source in self._sources.items():
            free = map(algebra.outer, dressed, (row[name] for row in self.edge.amplitudes))
            rows[name] = algebra.sum(*free, time.convolution(retarded, source))
            yield
        partners = []
        for shares, entering in zip(self.edge.lesser.T, self._entering, strict=True):
            terms: list[Term] = [wave * share for wave, share in zip(dressed, shares, strict=True)]
            terms += [time.convolution(retarded, source) for source in entering]
            partners.append(-vectors.sum(*terms).conj())
        terms = _lesser_collision(algebra, self.kernel, _with_own(rows, retarded), self._sign)
        return _Solved(retarded, dressed, rows, partners, algebra.sum(*terms))

    def _momentum_variance(self, retarded: Train) -> Work[Train]:
        """⟨δP²⟩ = i ∂t ∂t′ D^< / Ω². The derivatives act on D0, where they are exact."""
        algebra, time = self.algebra, self.algebra.time
        factors = [-1j * mode.weight for mode in self.modes]
        free = self._free_retarded(factors)
        scattered = algebra.sum(time.convolution(self._own_kernel, retarded))
        yield
        derivative = algebra.sum(free, time.convolution(free, scattered))
        yield
        leads = [wave * factor for wave, factor in zip(self.waves, factors, strict=True)]
        solved = yield from self._propagate(derivative, leads)
        initial = map(Product, solved.dressed, solved.partners)
        rest = time.equal_time_convolution(derivative, solved.source)
        return algebra.finer(VECTOR_MARGIN).sum(*initial, rest) * 1j


def correlation(algebra: Algebra, kernel: Parts, green: Parts) -> Train:
    """−i [K∗G]^<(t,t)."""
    time, advanced = algebra.time, adjoint(algebra.retarded(green["spectral"]))
    terms = [
        time.equal_time_convolution(kernel["retarded"], -adjoint(green["lesser"])),
        time.equal_time_convolution(kernel["lesser"], advanced),
    ]
    if "mixed" in kernel:
        right = right_mixing(green["mixed"], FERMION) * -1j
        terms.append(algebra.tau.equal_time_convolution(kernel["mixed"], right))
    return algebra.finer(VECTOR_MARGIN).sum(*terms) * -1j


def equal_time(algebra: Algebra, train: Train) -> Train:
    return algebra.finer(VECTOR_MARGIN).sum(diagonal(train))
