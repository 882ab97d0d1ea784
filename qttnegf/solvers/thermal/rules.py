"""What the thermal iterations of both solvers share."""

from collections.abc import Callable, Generator
from typing import TypeVar

import numpy as np

from qttnegf.approximations import model_of
from qttnegf.solvers.self_consistency import Result
from qttnegf.system import Problem
from qttnegf.terms.base import Boson

Pause = TypeVar("Pause")

_ORDER_OF_CHANNEL = {"charge": "charge", "spin": "antiferromagnetic", "pair": "superconducting"}
_SMALLEST_STEP = 1 / 256


def approach(
    state: Result, converge: Callable[[Result, float], Generator[Pause, None, Result | None]]
) -> Generator[Pause, None, tuple[Result, float]]:
    """Try the full interaction first, and smaller steps towards it where that fails.

    `converge` takes a guess and a share of the interaction. Gives the last state and its share.
    """
    reached, step = 0.0, 1.0
    while step >= _SMALLEST_STEP and reached < 1:
        share = min(1.0, reached + step)
        if (found := (yield from converge(state, share))) is None:
            step = (share - reached) / 2
        else:
            state, reached, step = found, share, 1.5 * step
    return state, reached


def anderson_weights(overlaps: np.ndarray) -> np.ndarray:
    """The weights with sum one that make the smallest mixture of residuals with these overlaps."""
    scale = 1 / np.sqrt(overlaps.diagonal() + 1e-300)
    regular = overlaps * scale * scale[:, None] + 1e-10 * np.eye(len(scale))
    scale /= scale.max()
    weights = scale * np.linalg.solve(regular, scale)
    return weights / weights.sum()


def instability(problem: Problem, boson: Boson, indices: np.ndarray, thermal: bool = True) -> str:
    """What it means when this boson diverges at these momentum indices, before t = 0 or after."""
    place = f" at q = {','.join(map(str, indices))}"
    place = " on one site" if problem.local or problem.bethe else place
    cause = f"the susceptibility of the {boson.channel} channel reaches its RPA pole{place}"
    if boson is model_of(problem).phonon:
        number = _softest_branch(problem, indices, thermal)
        cause = f"a phonon softens to zero frequency in the charge channel{place}"
        cause += f", on branch {number} ({problem.branches[number].kind})"
    if problem.order:
        return f"{cause}, an instability that this order does not cure"
    kind = _ORDER_OF_CHANNEL.get(boson.channel or "charge", "charge")
    theories = "" if problem.kind == "holstein" else ', in "second-born" or "rpa"'
    return f'{cause}, the instability to an ordered state (try [order] kind = "{kind}"{theories})'


def _softest_branch(problem: Problem, indices: np.ndarray, thermal: bool) -> int:
    """All share one bubble, so the soft mode lies most in that with the largest g(q)²/Ω(q)."""
    phonons = problem.phonons
    frequencies = phonons.spectrum(2 * np.pi * indices[None] / problem.size)[0][0]
    pull = phonons.form_factors(frequencies) ** 2 / np.where(frequencies > 0, frequencies, np.inf)
    couplings = [b.coupling.initial if thermal else b.coupling.largest for b in problem.branches]
    return int(np.argmax(np.square(couplings) * pull.max(axis=1)))
