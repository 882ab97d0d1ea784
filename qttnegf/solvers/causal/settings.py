"""The error budgets of the causal solver: everything that it derives from the tolerance.

The shares below were set by comparing runs with much tighter ones (docs/validation.md). None
depends on t_max, so that a run can be extended.
"""

import math
from dataclasses import dataclass

import numpy as np

from qttnegf.approximations import model_of
from qttnegf.approximations.model import Model
from qttnegf.deck import Deck

# Beyond the loosest target, errors stop being small corrections, and no time is saved.
_LOOSEST, _TIGHTEST = 3e-3, 1e-10
# Fewer sites than this damp nothing, so their errors grow; but they are cheap.
_FEW_SITES = 8
# Errors shift the gap of an order, and so put its undamped oscillation out of phase at late times.
_SHARE_WITH_AN_ORDER = 1 / 4
# An order that grows from a field smaller than this magnifies the errors by as much more.
_SMALL_SEED = 0.1
# Single precision serves while no budget is below this; the smallest is a fiftieth of the target.
_FINEST_IN_SINGLE_PRECISION, _SMALLEST_SHARE = 1e-6, 1 / 50
_TRUNCATION_SHARE, _ITERATION_SHARE, _THERMAL_SHARE = 1 / 15, 1 / 2, 1e-4
# A decayed function never falls far below the error of a truncation.
_NEGLIGIBLE_TRUNCATIONS = 3
# Phonons are larger than χ, and some are hardly damped.
_DRIFT_SHARE, _DRIFT_SHARE_WITH_PHONONS, _RESOLUTION_SHARE_WITH_PHONONS = 1 / 25, 1 / 100, 1 / 3
# After this time the allowed drift falls as 1/√t, since late errors add to all that came before.
_PATIENCE = 6.0
# A steady state repeats its errors in every panel, so that its energy drifts. After this time the
# allowed errors of iteration and truncation therefore fall as 1/t.
_LONG_TIME = 400.0
# Truncations at different k-points err independently. With fewer than these, that time is shorter.
_AVERAGING_POINTS = 5
# A Gauss rule errs as the square of the interpolation, whose error need thus only fall as 1/√t. It
# does so by this factor at a time, from this share of the long time on, since rows across a change
# of width compress badly.
_NARROWING, _FIRST_NARROWING = 4, 0.64
# Occupations that stay within this share of ε are at rest; the energy moves up to three times more.
# They tell too little on fewer points, or if phonons take up the heat.
_STILL_SHARE = 1 / 30
# The errors enter Σ with U². Above this U² the resolution makes up for that, and below it the drift
# is slower, so that the long times begin later.
_WEAK_COUPLING = 3.0
# Rounded weights repeat in every panel, so single precision moves the energy by up to this per unit
# time and strength². It ends when that could add up to this share of ε.
_ROUNDING_DRIFT, _ROUNDING_SHARE = 7e-10, 1 / 3
# One k-point drifts by up to a unit in the last place, or by this per strength² if that is more.
# The zone averages that out.
_LEAST_DRIFT_OF_A_POINT, _DRIFT_OF_A_POINT = 1e-7, 5e-8

# More nodes need fewer per unit time. That pays for their larger strips at a tight tolerance, if
# flavours have not enlarged the tiles already, and if the iteration allows such wide panels.
_NODES = 16, 20, 24
# A pulse can rephase a bubble, so that later rows vary faster over a panel than its own rows did.
# On the wider panels of more nodes that was seen to raise the interpolation error by this factor.
_ECHO = 2
# Panels that the deck keeps narrow get fewer, if those would resolve this many times the width.
_FEWER_NODES, _AMPLE = (8, 12), 3
# The iteration on a panel converges briskly up to about this strength × width.
_STIFFEST = 3.0
# Later iterations cost so little in double precision that more nodes pay on this much wider panels.
# Their quadrature drifts more, which is harmless only below this resolution.
_STIFFER_FOR_MORE_NODES, _FINE_RESOLUTION = 1.4, 1e-6
# Little weight lies at the highest frequency, so its error may exceed the resolution by this.
_WEIGHT_AT_THE_TOP = 30


def resolved_width(model: Model, nodes: int, resolution: float) -> float:
    """A panel interpolates exp(iωt) with the error (ω · width/4)^p / p!."""
    turn = 4 * (_WEIGHT_AT_THE_TOP * resolution * math.factorial(nodes)) ** (1 / nodes)
    return turn / max(model.top_frequency, 1e-3)


def iterable_width(strength: float) -> float:
    return _STIFFEST / max(strength, 1e-3)


def _nodes(model: Model, resolution: float, max_width: float, single: bool) -> int:
    for nodes in _FEWER_NODES:
        if resolved_width(model, nodes, resolution) >= _AMPLE * max_width:
            return nodes
    stiffer = _STIFFER_FOR_MORE_NODES if resolution < _FINE_RESOLUTION else 1
    widest = min(stiffer * iterable_width(model.strength), max_width)
    choices = _NODES[: 1 if single or len(model.problem.flavours) > 1 else None]
    return max(
        (p for p in choices if resolved_width(model, p, resolution) <= widest), default=_NODES[0]
    )


@dataclass(frozen=True)
class Settings:
    tolerance: float
    strength: float
    """The size of the self-energy, as the Hubbard U that would give it."""
    phonons: bool
    points: int
    """The k-points that symmetry leaves."""
    long_time: float
    """About here the errors that repeat in every panel begin to count."""
    stillness: float
    """Occupations that move less than this are at rest; with 0 they never are."""
    nodes: int
    max_width: float
    resolution: float
    """The interpolation error that a panel may have."""
    truncation: float
    drift: float
    """The error per unit time that a source may add where errors pile up."""
    iteration: float
    max_iterations: int
    negligible: float
    """Old columns go once all functions are below this there; 0 keeps them."""
    memory: float
    thermal: float
    """The accuracy of the initial state."""
    single: bool
    """The precision of two-time functions."""
    single_until: float

    @property
    def real(self) -> type[np.floating]:
        return np.float32 if self.single else np.float64

    @property
    def complex(self) -> type[np.complexfloating]:
        return np.complex64 if self.single else np.complex128

    @property
    def noise(self) -> float:
        """The change that rounding alone can cause in a function of size one."""
        return 16 * float(np.finfo(self.real).eps)

    def rounding_matters(self, size: float, time: float) -> bool:
        """Whether it spoils a function of this size, or hides its interpolation error."""
        return size * self.noise * max(2, self.narrowing_at(time) / 4) > self.resolution

    def drift_at(self, time: float) -> float:
        return self.drift / max(1, time / _PATIENCE) ** 0.5

    def strictness_at(self, time: float) -> float:
        """By this factor an error that repeats in every panel counts more than at the start."""
        return max(1, time / self.long_time * max(1, _AVERAGING_POINTS / self.points))

    def narrowing_at(self, time: float) -> float:
        """By this factor an interpolation error counts more than at the start."""
        delay = self.long_time / _LONG_TIME  # the quadrature's drift falls as U⁴ at weak coupling
        lateness = time / (_FIRST_NARROWING * self.long_time * delay)
        return _NARROWING ** math.ceil(math.log(max(lateness, 1), _NARROWING**2))

    def truncation_at(self, time: float) -> float:
        return max(self.truncation / self.strictness_at(time), min(self.truncation, self.noise / 2))

    def screening_at(self, time: float) -> float:
        """The error that one band may add to χ. Σ takes it up with U², and G piles it up."""
        late = max(self.drift_at(time), self.noise / 4)  # χ itself is rounded by about this much
        return min(late, self.drift / max(1, self.strength) ** 2)

    @classmethod
    def of(cls, deck: Deck) -> "Settings":
        model, pinned = model_of(deck.problem()), deck.solver.causal
        problem, phonons, strength = model.problem, model.has_phonons, model.strength
        target = min(deck.solver.tolerance, _LOOSEST) * min(1, problem.sites / _FEW_SITES) ** 4
        target *= _SHARE_WITH_AN_ORDER if problem.order and model.diagrams else 1
        seed = abs(problem.order_field.initial or problem.order_field.final or _SMALL_SEED)
        target = max(target * min(1, seed / _SMALL_SEED), _TIGHTEST)
        finest = min(
            pinned.truncation or 1, pinned.iteration_tolerance or 1, target * _SMALLEST_SHARE
        )
        single = finest >= _FINEST_IN_SINGLE_PRECISION and not pinned.double_precision
        # The quadrature's error enters Σ with U², and makes the energy drift.
        resolution = 1 / (2 * min(max(strength**2 / _WEAK_COUPLING, 1), 5))
        truncation = pinned.truncation or target * _TRUNCATION_SHARE
        # A reservoir's Σ does not fall with G, and a later drive could tune a level to its tail.
        has_own_tail = any(term.exchanges_particles for term in model.diagrams)
        resolution = target * (_RESOLUTION_SHARE_WITH_PHONONS if phonons else resolution)
        nodes = pinned.nodes or _nodes(model, resolution, pinned.max_width or np.inf, single)
        resolution /= _ECHO if problem.field.pulses and nodes > _NODES[0] else 1
        points = len(problem.zone)
        of_a_point = max(_LEAST_DRIFT_OF_A_POINT, _DRIFT_OF_A_POINT * strength**2)
        rounding = max(_ROUNDING_DRIFT * strength**2, of_a_point / points)
        weakness = 1 if phonons else min(1, max(strength, 1e-3) ** 2 / _WEAK_COUPLING)
        return cls(
            tolerance=deck.solver.tolerance,
            strength=strength,
            phonons=phonons,
            points=points,
            long_time=_LONG_TIME / weakness,
            stillness=0.0 if phonons or points < _AVERAGING_POINTS else target * _STILL_SHARE,
            nodes=nodes,
            max_width=pinned.max_width or np.inf,
            resolution=resolution,
            truncation=truncation,
            drift=target * (_DRIFT_SHARE_WITH_PHONONS if phonons else _DRIFT_SHARE),
            iteration=pinned.iteration_tolerance or target * _ITERATION_SHARE,
            max_iterations=pinned.max_iterations or 8 - int(np.log10(target)) * 3,
            negligible=0.0 if has_own_tail else _NEGLIGIBLE_TRUNCATIONS * truncation,
            memory=pinned.memory or np.inf,
            thermal=max(target * _THERMAL_SHARE, 1e-13),
            single=single and bool(model.diagrams),
            single_until=_ROUNDING_SHARE * target / rounding,
        )
