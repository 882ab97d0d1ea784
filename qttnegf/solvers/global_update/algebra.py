"""Train operations at one iteration's accuracy, with a record of what they lost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qttnegf.contour.quantics import (
    Axis,
    diagonal,
    of_column,
    of_row,
    outer,
    step_function,
    transposed,
)
from qttnegf.solvers.global_update.known_bonds import KnownBonds
from qttnegf.solvers.global_update.patch import Patch
from qttnegf.solvers.self_consistency import Work
from qttnegf.tt.fit import LARGE_BOND, fit
from qttnegf.tt.linear import Stalls, solve
from qttnegf.tt.product import Product, RowSums, Term
from qttnegf.tt.train import Train, Truncation

Parts = dict[str, Train]
"""The components of a function at one point of the zone, by name."""

LINE_MARGIN = 4.0  # a diagram has two lines, and a phonon's is twice as large as an electron's
VECTOR_MARGIN = 10.0  # functions of one time cost next to nothing


def typical_size(patch: Patch) -> float:
    """The root mean square, over the whole axis, of a strip that decays in a time of order 1."""
    return patch.share / (1 + patch.length) ** 0.5


@dataclass
class Losses:
    """Root mean square errors of single operations, as if all fell on the patch's own times."""

    largest: float = 0.0
    at_limit: float = 0.0
    """The largest among the results that reached the bond limit."""
    stalls: Stalls = field(default_factory=Stalls)


@dataclass(frozen=True)
class Algebra:
    patch: Patch
    tau: Axis
    truncation: Truncation
    kernel_margin: float = 1.0
    grain: float = 1.0
    """A cell of the grid, as a share of the shortest time in which a function can change.

    So no value exceeds this share of the function's Frobenius norm by much.
    """
    losses: Losses = field(default_factory=Losses)
    known: KnownBonds = field(default_factory=KnownBonds)

    @property
    def time(self) -> Axis:
        return self.patch.axis

    def finer(self, factor: float) -> Algebra:
        return replace(self, truncation=self.truncation.tightened(factor))

    def for_kernels(self) -> Algebra:
        """For the self-energy of an electron or a phonon, whose errors pile up over time."""
        return self.finer(self.kernel_margin)

    def for_vectors(self) -> Algebra:
        return self.finer(VECTOR_MARGIN)

    def of(self, name: str) -> Algebra:
        """For a component. X^⌉ fills the whole imaginary axis, and so has a floor of its own."""
        if name != "mixed":
            return self
        patch = self.patch
        typical = (patch.share / (1 + max(patch.length, self.tau.length))) ** 0.5
        floor = self.truncation.floor * typical / typical_size(patch)
        return replace(self, truncation=replace(self.truncation, floor=floor))

    def beside(self, train: Train) -> Algebra:
        """For a correction to `train`, which may have the same absolute error."""
        floor = max(self.truncation.floor, train.rough_norm() / train.size**0.5)
        return replace(self, truncation=replace(self.truncation, floor=floor))

    def on_sites(self, sites: int, lines: bool = False) -> Algebra:
        """For real space, where functions and the errors they may have are smaller by √N.

        The errors of a diagram's `lines` need not be: they are multiplied by the other line, whose
        squares add up to about one over all sites.
        """
        floor = self.truncation.floor / min(
            sites**0.5, LINE_MARGIN * self.kernel_margin if lines else np.inf
        )
        return replace(self, truncation=replace(self.truncation, floor=floor))

    def noted(self, train: Train) -> Train:
        error = train.error / self.patch.share
        self.losses.largest = max(self.losses.largest, error)
        if train.max_bond == self.truncation.max_bond:
            self.losses.at_limit = max(self.losses.at_limit, error)
        return train

    def sum(self, *terms: Term) -> Train:
        trains = [term for term in terms if isinstance(term, Train)]
        if len(trains) == len(terms) <= 2:
            return self.noted(sum(trains[1:], trains[0]).rounded(self.truncation))
        result = fit(terms, self.truncation, self.known.guess(self.truncation))
        self.known.note(result.bonds, self.truncation)
        return self.noted(result)

    @staticmethod
    def outer(u: Train, v: Train) -> Term:
        """u(t) v(t′). It is left to a fit where its exact bonds would be large."""
        if u.max_bond * v.max_bond < LARGE_BOND:
            return outer(u, v)
        return Product(of_row(u), of_column(v))

    def product(self, a: Train, b: Train) -> Product:
        """a(t,t′) b(t,t′)."""
        return Product(a, b, self.grain)

    def equal_time_convolution(self, axis: Axis, a: Train, b: Train) -> Product:
        """∫ a(t,s) b(s,t) ds over this axis, as a function of t."""
        return RowSums(a * axis.step, transposed(b), self.grain**0.5)

    def own(self, train: Train) -> Train:
        """The patch's own times of a strip, with only the bonds that those need."""
        return self.sum(self.patch.own(train)) if self.patch.index else train

    def real_part(self, train: Train) -> Train:
        """With real cores, on which every operation takes a quarter of the arithmetic."""
        return self.sum(train.real_part()) if train.dtype.kind == "c" else train

    def scaled(self, train: Train, factor: Train | float) -> Train:
        """`train` times a number, or elementwise times a train of small bonds."""
        return self.sum(Product(factor, train)) if isinstance(factor, Train) else train * factor

    def retarded(self, spectral: Train) -> Train:
        return self.sum(step_function(len(spectral)).times(spectral))

    def equal_time(self, train: Train) -> Train:
        return self.for_vectors().sum(diagonal(train))

    def solve(self, kernel: Train, source: Train, guess: Train) -> Work[Train]:
        """X = source + kernel · X, where the kernel holds its integration weights."""
        solution = yield from solve(kernel, source, guess, self.truncation, self.losses.stalls)
        return self.noted(solution)


class Pointwise:
    """A sum of products that a diagram's formula builds up. It is fitted once, when needed."""

    def __init__(self, algebra: Algebra, terms: Sequence[Term]) -> None:
        self.algebra, self.terms = algebra, terms

    def train(self) -> Train:
        if len(self.terms) == 1 and isinstance(self.terms[0], Train):
            return self.terms[0]
        return self.algebra.sum(*self.terms)

    def __add__(self, other: Pointwise) -> Pointwise:
        return Pointwise(self.algebra, [*self.terms, *other.terms])

    def __mul__(self, other: Pointwise | complex) -> Pointwise:
        if isinstance(other, Pointwise):
            return Pointwise(self.algebra, [self.algebra.product(self.train(), other.train())])
        return Pointwise(self.algebra, [term * complex(other) for term in self.terms])

    __rmul__ = __mul__
