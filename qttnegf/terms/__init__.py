"""The terms of a model, one a file. The names in `__all__` are public; see docs/extending.md."""

from qttnegf.terms.base import Boson, Diagram, Vertex
from qttnegf.terms.particle_hole import ParticleHole
from qttnegf.terms.particle_particle import ParticleParticle

__all__ = ["Boson", "Diagram", "ParticleHole", "ParticleParticle", "Vertex"]
