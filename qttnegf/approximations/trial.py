"""Tries a user's diagrams on a few numbers, so that a mistake shows before any solving."""

from collections.abc import Sequence

import numpy as np

from qttnegf.errors import InputError
from qttnegf.system import Problem
from qttnegf.terms.base import Diagram, Modes, TwoTime, Value
from qttnegf.terms.fixed_strength import FixedStrength

# These lengths differ, so that a formula that swaps or drops an axis changes the shape.
_SITES, _TIMES = 7, (3, 5)
# No power of this phase is 1, so it counts the lines of a formula.
_PHASE = np.exp(0.7j)


def tried_out(diagrams: Sequence[Diagram], problem: Problem) -> list[Diagram]:
    """Raise the first mistake, or give the diagrams, each with a coupling."""
    if not isinstance(diagrams, Sequence) or not all(isinstance(d, Diagram) for d in diagrams):
        raise InputError("diagrams() must return a list, such as [ParticleHole(problem, boson)]")
    channels = [boson.channel for term in diagrams for boson in term.bosons if boson.channel]
    for channel in channels:
        if channels.count(channel) > 1:
            raise InputError(
                f'{channels.count(channel)} bosons have the channel "{channel}"; give each its own '
                'of "charge" (the default), "spin" and "pair", or None to a bubble'
            )
    for term in diagrams:
        _check_bosons(term, problem)
        _check_formulas(term, problem)
    return [
        term if term.couplings else _with_a_coupling(term, problem, f"term{number}")
        for number, term in enumerate(diagrams)
    ]


def _with_a_coupling(term: Diagram, problem: Problem, name: str) -> Diagram:
    """A diagram without a boson shows its vertex, and its number of lines, only in its formula."""
    shape, contour = (_SITES, *(len(problem.flavours),) * 2, *_TIMES), _UnitContour()
    green = np.exp(1j * np.random.default_rng(0).normal(size=(2, *shape)))
    half, whole = (
        term.self_energy(TwoTime(size * green[0], (size * green[1]).copy), None, contour)
        for size in (0.5, 1)
    )
    lines = round(np.log2((np.abs(whole).max() + 1e-300) / (np.abs(half).max() + 1e-300)))
    if not np.allclose(2**lines * half, whole, atol=0):
        raise InputError(
            f"{type(term).__name__} has no boson, and its self_energy adds up terms with different "
            "numbers of G, whose energies count differently; make each a Diagram of its own"
        )
    # Σ = U² G³ at |G| = ½ is what the strength U stands for.
    strength = float(np.sqrt(8 * np.abs(half).max()))
    if not contour.asked:
        return FixedStrength(problem, term, name, lines, strength)
    if unknown := contour.asked - problem.couplings.keys():
        raise InputError(f"{type(term).__name__} asks for {min(unknown)}, which this deck lacks")
    term.couplings, term.energy_share = tuple(sorted(contour.asked)), 2 / (lines + 1)
    term.strength = strength * max(problem.couplings[asked].largest for asked in contour.asked)
    return term


def _check_bosons(term: Diagram, problem: Problem) -> None:
    name = type(term).__name__
    if term.bosons and type(term).polarization is Diagram.polarization:
        raise InputError(f"{name} has bosons, and so needs a method polarization(self, green)")
    if term.polarization_kind not in ("density", "pair", "site"):
        raise InputError(f'{name} needs polarization_kind = "density" or "pair"')
    for boson in term.bosons:
        if boson.equation == "phonon" and problem.kind != "holstein":
            raise InputError('a "phonon" needs kind = "holstein"')
        if boson.channel == "phonon":
            raise InputError('the channel "phonon" is that of the deck\'s [phonon]; choose another')
        if not boson.vertex.parts.keys() & problem.couplings.keys():
            raise InputError(
                f"a boson of {name} has no vertex in this deck: Vertex.hubbard needs model.U, and "
                "Vertex.between_sites needs model.V and diagrams that are not local"
            )


def _check_formulas(term: Diagram, problem: Problem) -> None:
    """Their shapes, and how they answer to a phase of G, which the solvers take out of it."""
    name, random = type(term).__name__, np.random.default_rng(0)
    flavours, pairs = len(problem.flavours), term.polarization_kind == "pair"
    sites = problem.flavours.sites * max(len(problem.branches), 1)
    rows = sites if term.polarization_kind == "site" else flavours
    forward, backward, boson = (
        random.normal(size=(_SITES, count, count, *_TIMES, 2)) @ [1, 1j]
        for count in (flavours, flavours, rows)
    )
    bubbles, sigmas = [], []
    for phase in (1, _PHASE):
        green = TwoTime(phase * forward, (backward / phase).copy)
        interaction = None
        if term.bosons:
            bubble = _shaped(term.polarization(green), boson, "polarization")
            turn = phase**2 if pairs else 1
            bubbles.append(bubble / turn)
            interaction = turn * boson
        sigma = term.self_energy(green, interaction, _UnitContour())
        sigmas.append(_shaped(sigma, forward, "self_energy") / phase)
    if term.brings_vertices:  # the short form puts no rule on its formulas
        return
    if bubbles and not np.allclose(bubbles[0], bubbles[1]):
        raise InputError(
            f"{name}.polarization must have as many forward as reversed lines, or with "
            'polarization_kind = "pair" in the class two more'
        )
    if not np.allclose(sigmas[0], sigmas[1]):
        raise InputError(
            f"{name}.self_energy must have one forward line more than reversed ones, counting "
            f"{'the two' if pairs else 'those'} in the interaction"
        )


def _shaped(value: Value, like: np.ndarray, formula: str) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        raise InputError(f"{formula}() must return a product of its arguments, not {value!r}")
    if value.shape != like.shape:
        raise InputError(
            f"{formula}() must keep the axes (site, a, b, z′, z), but turns a trial value of the "
            f"shape {like.shape} into {value.shape}"
        )
    return value


class _UnitContour:
    longest = 1.0

    def __init__(self) -> None:
        self.asked: set[str] = set()
        """The names of the left vertices."""

    def left(self, coupling: str) -> np.ndarray:
        self.asked.add(coupling)
        return np.ones((1, 1))

    def right(self, coupling: str) -> np.ndarray:
        return np.ones((1, 1))

    def free(self, modes: Modes) -> np.ndarray:
        return np.ones(_TIMES, complex)
