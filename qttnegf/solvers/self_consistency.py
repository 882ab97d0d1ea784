"""The one self-consistency: G → each diagram's polarization → its bosons → Σ.

The imaginary axis, the causal panels and the global trains each hold functions in their own way,
and so bring their own `Space` and their own solver of a boson's Dyson equation.
"""

from collections.abc import Callable, Generator, Sequence
from typing import Protocol, TypeVar

from qttnegf.terms.base import Diagram

Result = TypeVar("Result")
InZone = TypeVar("InZone")
OnSites = TypeVar("OnSites")

Work = Generator[None, None, Result]
"""A computation that pauses now and then, so that a signal can be served."""


class Space(Protocol[InZone, OnSites]):
    """The way between functions of momentum and the diagrams' formulas in real space."""

    def green_on_sites(self, green: InZone) -> Work[OnSites]: ...

    def polarization(self, term: Diagram, green: OnSites) -> Work[InZone]: ...

    def interaction(self, term: Diagram, bosons: Sequence[InZone]) -> Work[OnSites]:
        """The sum of weight · v B v."""

    def self_energy(
        self, green: OnSites, terms: Sequence[tuple[Diagram, OnSites | None]]
    ) -> Work[InZone]:
        """The sum over the terms, each with its interaction. It may use up its arguments."""


def self_energy(
    diagrams: Sequence[Diagram],
    space: Space[InZone, OnSites],
    solve: Callable[[Diagram, InZone], Work[Sequence[InZone]]],
    green: InZone,
) -> Work[InZone]:
    """Σ[G]. `solve` takes a diagram's polarization to its bosons, and keeps those for later."""
    on_sites = yield from space.green_on_sites(green)
    terms: list[tuple[Diagram, OnSites | None]] = []
    for term in diagrams:
        interaction = None
        if term.bosons:
            bosons = yield from solve(term, (yield from space.polarization(term, on_sites)))
            interaction = yield from space.interaction(term, bosons)
            del bosons  # these are the largest arrays of a run
        terms.append((term, interaction))
    return (yield from space.self_energy(on_sites, terms))


def done(result: Result) -> Work[Result]:
    """Work that needs no pause."""
    yield from ()
    return result


def finish(work: Work[Result]) -> Result:
    """Do work without its pauses."""
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value
