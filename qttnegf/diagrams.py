"""The public names for a theory of one's own; see docs/extending.md."""

from qttnegf.approximations.approximation import Approximation
from qttnegf.approximations.theory import Theory

__all__ = ["Approximation", "Theory"]
