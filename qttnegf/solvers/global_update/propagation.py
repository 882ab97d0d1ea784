"""The Dyson equation of an electron or a phonon on the strip of one patch.

It takes the steps of `collision.py`. The free propagator is a sum of modes, so its part in the
integrals over the frozen patches comes down to an `Edge`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qttnegf.contour.quantics import of_difference, transposed
from qttnegf.solvers.global_update.algebra import Algebra, Parts
from qttnegf.solvers.global_update.collision import (
    RETARDED_MARGIN,
    Rows,
    assembled,
    lesser_collision,
    outer_collision,
    right_mixing,
    solve_retarded,
    with_own,
)
from qttnegf.solvers.global_update.free import Mode
from qttnegf.solvers.global_update.history import Stretches
from qttnegf.solvers.self_consistency import Work
from qttnegf.system.species import FERMION
from qttnegf.tt.product import Product, Term
from qttnegf.tt.train import Train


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


def first_edge(algebra: Algebra, modes: Sequence[Mode], old: Parts) -> Edge:
    """At t = 0 it comes from X0 + X0⋆K⋆X on the imaginary axis."""
    lesser = np.diag([mode.lesser for mode in modes])
    if "matsubara_kernel" not in old:
        return Edge([{} for _ in modes], lesser)
    vectors, tau, sign = algebra.for_vectors(), algebra.tau, modes[0].sign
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

    def solve(self, old: Parts, frozen: Stretches) -> Work[Parts]:
        algebra, time, fine = self.algebra, self.algebra.time, self.algebra.finer(RETARDED_MARGIN)
        free = self._free_retarded([1] * len(self.modes))
        step = algebra.for_kernels().sum(time.convolution(free, self._own_kernel))
        yield
        retarded = yield from solve_retarded(fine, step, free, old)
        for name, terms in outer_collision(algebra, self.kernel, old, frozen, self._sign).items():
            self._sources[name] = algebra.for_kernels().of(name).sum(*terms)
            yield
        self._entering = [self._collision_of_row(row) for row in self.edge.amplitudes]
        self._solved = solved = yield from self._propagate(retarded, self.waves)
        lesser = [*map(algebra.outer, solved.dressed, solved.partners)]
        lesser.append(time.convolution(retarded, solved.source))
        new = assembled(algebra, solved.rows, retarded, lesser)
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
        solved, time, vectors = self._solved, self.algebra.time, self.algebra.for_vectors()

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

    @cached_property
    def _own_kernel(self) -> Train:
        return self.algebra.for_kernels().finer(RETARDED_MARGIN).own(self.kernel["retarded"])

    def _collision_of_row(self, row: Rows) -> list[Train]:
        """A function of t, or none if it vanishes."""
        terms = lesser_collision(self.algebra, self.kernel, row, self._sign)
        return [self.algebra.for_vectors().sum(*terms)] if terms else []

    def _free_retarded(self, factors: Sequence[complex]) -> Train:
        fine = self.algebra.finer(RETARDED_MARGIN)
        parts = zip(self.modes, self.waves, factors, strict=True)
        spectral = fine.sum(*(fine.outer(u * (-1j * m.weight * f), u.conj()) for m, u, f in parts))
        # A phonon's two modes are conjugate to each other.
        return fine.retarded(spectral if len(self.modes) == 1 else fine.real_part(spectral))

    def _propagate(self, retarded: Train, leads: Sequence[Train]) -> Work[_Solved]:
        """The inverse 1 + X^R·K^R turns X0^R into X^R, and each mode's wave into a dressed one."""
        algebra, vectors, time = self.algebra, self.algebra.for_vectors(), self.algebra.time
        dressed = []
        for lead, wave in zip(leads, self.waves, strict=True):
            scattered = vectors.sum(time.convolution(self._own_kernel, wave))
            dressed.append(vectors.sum(lead, time.convolution(retarded, scattered)))
        rows = {}
        for name, source in self._sources.items():
            free = map(algebra.outer, dressed, (row[name] for row in self.edge.amplitudes))
            rows[name] = algebra.of(name).sum(*free, time.convolution(retarded, source))
            yield
        partners = []
        for shares, entering in zip(self.edge.lesser.T, self._entering, strict=True):
            terms: list[Term] = [wave * share for wave, share in zip(dressed, shares, strict=True)]
            terms += [time.convolution(retarded, source) for source in entering]
            partners.append(-vectors.sum(*terms).conj())
        whole = with_own(algebra, rows, {"retarded": retarded})
        terms = lesser_collision(algebra, self.kernel, whole, self._sign)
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
        rest = algebra.equal_time_convolution(time, derivative, solved.source)
        return algebra.for_vectors().sum(*initial, rest) * 1j
