"""The equation that each boson of a model names."""

from qttnegf.solvers.causal.equations.bubble import Bubble
from qttnegf.solvers.causal.equations.phonon import Phonon
from qttnegf.solvers.causal.equations.screened import Screened
from qttnegf.solvers.causal.self_energy.real_space import Diagrams
from qttnegf.terms.base import Boson

_BY_NAME = {"bubble": Bubble, "screened": Screened, "phonon": Phonon}


def boson_equations(diagrams: Diagrams) -> dict[Boson, Bubble]:
    return {
        boson: _BY_NAME[boson.equation](diagrams, term, boson)
        for term in diagrams.model.diagrams
        for boson in term.bosons
    }
