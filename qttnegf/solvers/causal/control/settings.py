"""The error budgets of the causal solver: everything that it derives from the tolerance ε.

Energies and times are here in the model's `energy_unit`, so that no result depends on the unit.
The shares of ε were set by comparing runs with much tighter ones (docs/validation.md). None depends
on t_max, so that a run can be extended.
"""

import math
from dataclasses import dataclass

import numpy as np

from qttnegf.approximations import model_of
from qttnegf.approximations.model import Model
from qttnegf.contour.band_limited import band_limited_rule
from qttnegf.contour.panels import PanelRule
from qttnegf.deck import Deck
from qttnegf.system.pulses import Pulse
from qttnegf.system.species import Species

# Beyond the loosest target, errors stop being small corrections, and no time is saved.
_LOOSEST, _TIGHTEST = 3e-3, 1e-10
# Energies err by less than ε over this in the model's unit, so only a larger unit tightens ε.
_LARGE_UNIT = 3.0
# Fewer sites than this damp nothing, so their errors grow; but they are cheap.
_FEW_SITES = 8
# Errors shift the gap of an order, and so put its undamped oscillation out of phase at late times.
_SHARE_WITH_AN_ORDER = 1 / 4
# An order that grows from a field smaller than this magnifies the errors by as much more.
_SMALL_SEED = 0.1
_FINEST_IN_SINGLE_PRECISION = 5e-5  # the smallest budgets, a fiftieth of this, are its rounding
_TRUNCATION_SHARE, _ITERATION_SHARE, _THERMAL_SHARE = 1 / 15, 1 / 2, 1e-4
# The error per unit time that a source may add. Phonons are larger than χ, and hardly damped.
_DRIFT_SHARE, _DRIFT_SHARE_WITH_PHONONS = 1 / 25, 1 / 100
# After this time the allowed drift falls as 1/√t, since late errors add to all that came before.
_PATIENCE = 6.0
# A steady state repeats its errors in every panel, so that its energy drifts. After this time the
# allowed errors of iteration and truncation therefore fall as 1/t.
_LONG_TIME = 400.0
# Truncations at different k-points err independently. With fewer than these, that time is shorter.
_AVERAGING_POINTS = 5
# The rule integrates with the square of its interpolation error, which need thus only fall as 1/√t.
# It does so by this factor at a time, since rows across a change of width compress badly.
_NARROWING = 4
# The errors enter Σ with U². Below this U² the drift is slower, so that the long times begin later.
_WEAK_COUPLING = 3.0
# Rounded weights repeat in every panel. In single precision they move the energy by up to the first
# number per unit time and U², and that of one k-point, which the zone averages out, by the second.
_ROUNDING_DRIFT, _ROUNDING_DRIFT_OF_A_POINT = 7e-10, 5e-8

# More nodes need fewer per unit time, as long as the iteration allows such wide panels.
_NODES = range(8, 25, 4)
# The iteration on a panel converges briskly up to about this strength × width.
_STIFFEST = 4.5
# A few nodes at their limit integrate too badly to hold the energy, so they must reach further.
_SPARE_WIDTH = 1.3
# Large tiles compress badly. So flavours get no more nodes than this, and nor does a drive of
# many periods, unless a panel can then span a whole period and so repeats the one before.
_MOST_NODES_IN_LARGE_TILES, _MANY_PERIODS = 16, 10


def resolved_width(model: Model, nodes: int, resolution: float, field: float = 0.0) -> float:
    """Polynomials interpolate exp(iωt) with the error (ω · width/4)^p / p!.

    The top frequency has a thirtieth of the weight, and the band-limited rule reaches 22% further.
    A `field` along a bond turns each of a bubble's two lines at that rate.
    """
    turn = 1.22 * 4 * (30 * resolution * math.factorial(nodes)) ** (1 / nodes)
    return turn / max(math.hypot(model.top_frequency, 2 * field), 1e-3 * model.energy_unit)


def iterable_width(model: Model) -> float:
    """A hybridization is as large as G itself, and so is iterated like an interaction of 2v.

    An atom holds its U exactly, and only what couples it to its surroundings is iterated.
    """
    if model.impurity:
        strength = 3 * math.hypot(model.impurity.hopping, *(x.strength for x in model.reservoirs))
    else:
        strength = math.hypot(model.strength, model.problem.half_bandwidth * model.problem.bethe)
    return _STIFFEST / max(strength, 1e-3 * model.energy_unit)


def _nodes(model: Model, resolution: float, max_width: float) -> int:
    """The fewest that fill the widest panel which the iteration and the deck allow."""
    most = _MOST_NODES_IN_LARGE_TILES if len(model.problem.flavours) > 1 else _NODES[-1]
    widest = _SPARE_WIDTH * min(iterable_width(model), 2 * max_width)  # pulses need more than bands
    usual = next(p for p in _NODES if p == most or resolved_width(model, p, resolution) >= widest)
    for_drives = (
        _nodes_in(x, model, resolution, max_width, usual) for x in model.problem.field.pulses
    )
    return min((p for p in for_drives if p), default=usual)


def _nodes_in(
    pulse: Pulse, model: Model, resolution: float, max_width: float, usual: int
) -> int | None:
    """For a drive of many periods, the fewest that span one, and else those of a small tile."""
    few, period = _MOST_NODES_IN_LARGE_TILES, pulse.period_at(sum(pulse.support) / 2) or np.inf
    if usual <= few or np.ptp(pulse.support) <= _MANY_PERIODS * period:
        return None
    # One step beyond the usual number costs less outside the drive than it saves inside.
    choices = range(few, usual + 2 * _NODES.step, _NODES.step)
    widths = ((p, resolved_width(model, p, resolution, pulse.strength)) for p in choices)
    return next((p for p, width in widths if period <= min(width, max_width)), few)


@dataclass(frozen=True)
class Budget:
    """The errors that one panel may make."""

    single: bool
    """The precision of its two-time functions."""
    resolution: float
    """Of interpolating between its nodes."""
    truncation: float
    """The rms error of a tile, in one truncation."""
    drift: float
    """Of a collision integral, which G gathers over time. It is an energy."""
    screening: float
    """Of one slab's part of χ."""
    iteration: float
    """Of a boson that is one iteration behind G."""
    strictness: float
    """By this factor an error that repeats in every panel counts more than at the start."""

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

    @property
    def diagonal(self) -> float:
        """The last change on the diagonal tile. The next round would make a tenth of that."""
        return self.iteration / 4 / self.strictness

    def rounding_matters(self, size: float) -> bool:
        """Whether it spoils a function of this size, or hides its interpolation error."""
        return size * self.noise > self.resolution / 2


@dataclass(frozen=True)
class Settings:
    tolerance: float
    target: float
    """The tolerance, tightened where errors grow."""
    unit: float
    strength: float
    """The size of the self-energy, as the Hubbard U that would give it, in that unit."""
    phonons: bool
    points: int
    """The k-points that symmetry leaves."""
    rule: PanelRule
    max_width: float
    resolution: float
    truncation: float
    iteration: float
    max_iterations: int
    negligible: float
    """Old columns go once all functions are below this there; 0 keeps them."""
    memory: float
    single: bool

    @property
    def nodes(self) -> int:
        return self.rule.order

    @property
    def thermal(self) -> float:
        """The accuracy of the initial state."""
        return max(self.target * _THERMAL_SHARE, 1e-13)

    @property
    def long_time(self) -> float:
        """About here the errors that repeat in every panel begin to count."""
        weakness = 1 if self.phonons else min(1, max(self.strength, 1e-3) ** 2 / _WEAK_COUPLING)
        return _LONG_TIME / weakness / self.unit

    @property
    def single_until(self) -> float:
        """By then rounding could have moved the energy by a third of the target."""
        of_a_point = _ROUNDING_DRIFT_OF_A_POINT * max(2, self.strength**2) / self.points
        return self.target / 3 / max(_ROUNDING_DRIFT * self.strength**2, of_a_point) / self.unit

    @property
    def can_rest(self) -> bool:
        """Whether a drift shows in the occupations: not on few points, or beside phonons."""
        return not self.phonons and self.points >= _AVERAGING_POINTS

    def precision(self, species: Species) -> np.dtype:
        budget = self.at(0.0)
        return np.dtype(budget.real if species.real else budget.complex)

    def at(self, age: float) -> Budget:
        """For a panel before which errors have piled up for so long."""
        noise = 16 * float(np.finfo(np.float32 if self.single else np.float64).eps)
        first = self.target * (_DRIFT_SHARE_WITH_PHONONS if self.phonons else _DRIFT_SHARE)
        drift, lateness = first / max(1, age * self.unit / _PATIENCE) ** 0.5, age / self.long_time
        strictness = max(1, lateness * max(1, _AVERAGING_POINTS / self.points))
        # The quadrature's drift falls as U⁴ at weak coupling, and so begins later still.
        lateness *= 1.5 * _LONG_TIME / (self.long_time * self.unit)
        narrowing = _NARROWING ** math.ceil(math.log(max(lateness, 1), _NARROWING**2))
        return Budget(
            single=self.single,
            resolution=self.resolution / narrowing,
            truncation=max(self.truncation / strictness, min(self.truncation, noise / 2)),
            drift=drift * self.unit,
            # Σ takes χ up with U², and χ itself is rounded by about a quarter of the noise.
            screening=min(max(drift, noise / 4), first / max(1, self.strength) ** 2),
            iteration=self.iteration,
            strictness=strictness,
        )

    @classmethod
    def of(cls, deck: Deck) -> "Settings":
        model, pinned = model_of(deck.problem()), deck.solver.causal
        problem, phonons, unit = model.problem, model.has_phonons, model.energy_unit
        target = min(deck.solver.tolerance, _LOOSEST) * min(1, problem.sites / _FEW_SITES) ** 4
        target *= _SHARE_WITH_AN_ORDER if problem.order and model.diagrams else 1
        seed = abs(problem.order_field.initial or problem.order_field.largest) / unit or _SMALL_SEED
        target = max(target * min(1, seed / _SMALL_SEED) * min(1, _LARGE_UNIT / unit), _TIGHTEST)
        strength, max_width = model.strength / unit, pinned.max_width or np.inf
        # The quadrature's error enters Σ with U², and makes the energy drift.
        resolution = target / (3 if phonons else 2 * np.clip(strength**2 / 2, 1, 10))
        truncation = pinned.truncation or target * _TRUNCATION_SHARE
        finest = min(target, 50 * min(pinned.truncation or 1, pinned.iteration_tolerance or 1))
        single = finest >= _FINEST_IN_SINGLE_PRECISION and not pinned.double_precision
        # A reservoir's Σ does not fall with G, and a later drive could tune a level to its tail.
        has_own_tail = any(term.exchanges_particles for term in model.diagrams)
        nodes = pinned.nodes or _nodes(model, resolution, max_width)
        return cls(
            tolerance=deck.solver.tolerance,
            target=target,
            unit=unit,
            strength=strength,
            phonons=phonons,
            points=len(problem.zone),
            rule=band_limited_rule(nodes, float(resolution)),
            max_width=max_width,
            resolution=float(resolution),
            truncation=truncation,
            iteration=pinned.iteration_tolerance or target * _ITERATION_SHARE,
            max_iterations=pinned.max_iterations or 8 - int(np.log10(target)) * 3,
            # A decayed function never falls far below the error of a truncation.
            negligible=0.0 if has_own_tail else 3 * truncation,
            memory=pinned.memory or np.inf,
            single=single and bool(model.diagrams),
        )
