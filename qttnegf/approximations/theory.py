"""What a deck's `approximation` names: a list of diagrams, and the models that it suits."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Literal

from qttnegf.system import Problem
from qttnegf.terms import Diagram


class Theory(ABC):
    """The diagrams beyond the mean field, which every model has.

    Attributes
    ----------
    name : str
        The deck's `model.approximation`.
    kind : {"hubbard", "holstein"}
    takes_v : {"no", "in a cell", "yes"}
        Which V its diagrams allow.
    takes_order : bool
        Whether its diagrams hold for any flavours, such as spins or Nambu components.
    particle_hole_symmetric : bool
        Set it to False if the diagrams tell particles from holes.

    Examples
    --------
    In a file of the folder QTTNEGF_DIAGRAMS, this gives decks approximation = "spin-ladder":

    >>> from qttnegf.diagrams import Theory
    >>> from qttnegf.terms import Boson, ParticleHole, Vertex
    >>> class SpinLadder(Theory):
    ...     name, kind = "spin-ladder", "hubbard"
    ...
    ...     def diagrams(self, problem):
    ...         magnon = Boson("screened", -1 * Vertex.hubbard(problem), channel="spin")
    ...         return [ParticleHole(problem, magnon)]
    """

    name: ClassVar[str]
    kind: ClassVar[Literal["hubbard", "holstein"]]
    takes_v: ClassVar[Literal["no", "in a cell", "yes"]] = "no"
    takes_order: ClassVar[bool] = False
    particle_hole_symmetric: ClassVar[bool] = True

    @abstractmethod
    def diagrams(self, problem: Problem) -> Sequence[Diagram]:
        """The list of diagrams. `problem` is only for passing on to them and to `Vertex`."""
