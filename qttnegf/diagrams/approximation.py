"""What an approximation is: two pointwise formulas in real space, and the boson between them.

The formulas take contour values, so one line serves the greater, lesser, mixed and Matsubara
components, and arrays as well as trains. With `green` = G_r(z,z′), `returning` = G_−r(z′,z) is

    −conj G_r^≶(t,t′) for the component ≷,      conj G_r^⌉(t,β−τ) for ⌉,
    −i conj G_r^M(β−τ) on the imaginary axis, where `green` is i G_r^M(τ).

The couplings stay outside. With λ = U or g, the solver forms Σ = λ(z) self_energy(G, B) λ(z′)
from the boson B, which obeys one of

    "bubble":   B = P
    "screened": B = P + P ∗ λ ∗ B
    "phonon":   B = D0 + D0 ∗ λPλ ∗ B

docs/extending.md has an example, and the conditions that the formulas must meet.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal, Protocol, Self, TypeVar


class Pointwise(Protocol):
    """A value that a formula may add to its like, and multiply by its like or by a number."""

    def __add__(self, other: Any, /) -> Self: ...
    def __mul__(self, other: Any, /) -> Self: ...
    def __rmul__(self, other: Any, /) -> Self: ...


Value = TypeVar("Value", bound=Pointwise)
Boson = Literal["bubble", "screened", "phonon"]


class Approximation(ABC):
    name: ClassVar[str]
    """The deck's `model.approximation`."""
    kind: ClassVar[Literal["hubbard", "holstein"]]
    boson: ClassVar[Boson]

    @abstractmethod
    def polarization(self, green: Value, returning: Value) -> Value:
        """P_r(z,z′)."""

    @abstractmethod
    def self_energy(self, green: Value, boson: Value) -> Value:
        """Σ_r(z,z′) without its two couplings."""
