"""Warnings about decks that are valid but may not say what was meant."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from qttnegf.approximations import definitions_of
from qttnegf.deck.couplings import Modulation
from qttnegf.deck.darkness import why_dark
from qttnegf.deck.filling import filling_warnings
from qttnegf.deck.pulses import AnalyticPulse, AnyPulse, TabulatedPulse
from qttnegf.deck.samples import Samples
from qttnegf.deck.schema import Deck
from qttnegf.deck.spline_swing import largest_swing
from qttnegf.deck.strong_coupling import strong_coupling_warnings
from qttnegf.deck.table import inner_tables
from qttnegf.system.pulses import GaussianPulse, Pulse

_NOTICEABLE_SHARE = 0.02
# Below this share of its peak a pulse counts as zero; π to four digits leaves less.
_ZERO_SHARE = 1e-4
# A prime number of steps, so that the samples do not fall on the zeros of a round frequency.
_SAMPLES = 4002
# A field is constant if it stays this close to one value for most of the time that it acts.
_CONSTANT_SHARE = 1e-3
# A band that moves by less than this is flat but for rounding.
_FLAT_BAND = 1e-12


def deck_warnings(deck: Deck) -> Iterator[str]:
    *hidden, used = definitions_of(name := deck.model.approximation)
    if hidden:
        yield (
            f'the name "{name}" is taken twice: {used} replaces {hidden[-1]}; '
            "give each theory a name of its own"
        )
    yield from _lattice_warnings(deck)
    yield from filling_warnings(deck)
    if name == "nca":
        yield from strong_coupling_warnings(deck)
    yield from pulse_warnings(deck)


def pulse_warnings(deck: Deck) -> Iterator[str]:
    t_max, problem = deck.solver.t_max, deck.problem()
    pulses, dark = iter(problem.field.pulses), cache(partial(why_dark, problem))
    for key, table in inner_tables(deck):
        name, fault = "the pulse" if key == "pulse" else key, None
        if isinstance(table, AnalyticPulse | TabulatedPulse):
            pulse = next(pulses)
            fault = _vanishing(table, pulse) or _misplaced(pulse, t_max) or dark(pulse.polarization)
        elif isinstance(table, Modulation) and table.amplitude:
            name, pulse = f"the pulse of {key}", table.pulse(table.amplitude)
            fault = _without_a_crest(pulse) or _misplaced(pulse, t_max)
        if fault:
            yield f"{name} {fault}"
        if isinstance(table, Samples) and (swing := largest_swing(table, t_max)):
            yield f"in {name}, {swing.text}"


def _sampled(pulse: Pulse, start: float, stop: float) -> np.ndarray:
    return pulse(np.linspace(start, stop, _SAMPLES))


def _vanishing(table: AnyPulse, pulse: Pulse) -> str | None:
    if not any(pulse.polarization):
        return "vanishes, as its polarization is zero"
    if not isinstance(table, AnalyticPulse):
        return None if pulse.peak else "vanishes, as all its samples are zero"
    if not pulse.peak:
        return "vanishes, as its amplitude is zero"
    return _without_a_crest(pulse)


def _without_a_crest(pulse: Pulse) -> str | None:
    if (share := np.abs(_sampled(pulse, *pulse.support)).max() / pulse.peak) >= _NOTICEABLE_SHARE:
        return None
    extent = (
        "is zero at all times"
        if share < _ZERO_SHARE
        else f"reaches only {share:.2g} of its amplitude"
    )
    carrier, crest = ("sin", "1.5708") if isinstance(pulse, GaussianPulse) else ("cos", "0")
    return (
        f"{extent}, as its carrier {carrier}(frequency · (t − center) + phase) vanishes under the "
        f"envelope; for a half-cycle kick set phase = {crest}"
    )


def _misplaced(pulse: Pulse, t_max: float) -> str | None:
    start, end = pulse.support
    if not t_max:
        return None  # The thermal state alone is wanted, before any pulse.
    if start >= t_max:
        return f"starts after solver.t_max = {t_max:g}, so it never acts"
    if end <= 0:
        return "ends before t = 0, so it never acts; move it to later times"
    acting = _sampled(pulse, max(start, 0.0), min(end, t_max))
    before = np.abs(_sampled(pulse, start, 0.0)).max() if start < 0 else 0.0
    if before > _NOTICEABLE_SHARE * pulse.peak and not _is_constant(acting):
        return (
            f"is cut off at t = 0: up to then it reaches {before / pulse.peak:.0%} "
            "of its peak, and that part is left out; move it to later times"
        )
    strongest = np.abs(pulse(pulse.breaks(max(start, 0.0), min(end, t_max)))).max(initial=0.0)
    if max(strongest, np.abs(acting).max()) < _ZERO_SHARE * pulse.peak:
        return f"vanishes from t = 0 to solver.t_max = {t_max:g}, so it never acts"
    return None


def _is_constant(samples: np.ndarray) -> bool:
    strongest = samples[np.abs(samples).argmax()]
    return bool(np.mean(np.abs(samples - strongest) < _CONSTANT_SHARE * abs(strongest)) > 0.5)


def _lattice_warnings(deck: Deck) -> Iterator[str]:
    size = deck.model.size or []
    if 1 in size:
        yield from _flat_axes(deck, np.array(size) == 1)
    if deck.crystal is None or (files := deck.crystal.files) is None:
        return
    yield from files.warnings
    by_distance = deck.model.V is not None and deck.crystal.pairs is None
    if (deck.pulse or by_distance) and not files.has_centres and len(deck.crystal.orbitals) > 1:
        effect = "the field does not act between them" if deck.pulse else "V couples all of them"
        yield (
            f"all orbitals lie at the origin of the cell, so {effect}; Wannier90 gives their "
            "positions in _centres.xyz, with write_xyz = true"
        )


def _flat_axes(deck: Deck, flat: np.ndarray) -> Iterator[str]:
    """Along an axis of one cell, periodic boundaries lead each bond back into that cell."""
    crystal = deck.crystal_model()
    hoppings, axes = crystal.hoppings, np.flatnonzero(flat & crystal.largest_hoppings.joined_axes)
    if not len(axes):
        return
    # A molecule that lies across the edge of its box has such bonds too, but none leads round.
    momenta = np.sqrt([[2, 3, 5]])[:, : len(flat)] * [np.ones(len(flat)), ~flat]
    if not crystal.shaken and np.ptp(crystal.bands(momenta), axis=0).max() < _FLAT_BAND:
        return
    returning = hoppings.values[1:][~hoppings.cells[1:, ~flat].any(axis=1)].sum(axis=0)
    effect = "changes the bands"
    if len(returning) == 1 and abs(returning[0, 0]) > 1e-12:
        effect = f"shifts the band by {returning[0, 0].real:.3g}"
    remedy = "only k = 0 is taken along it"
    if deck.crystal is None and deck.model.lattice == "hypercubic":
        rest = [length for length in deck.model.size or [] if length > 1]
        remedy = (
            f"for the lattice without it, write size = {rest}"
            if rest
            else "for one site, set hopping = 0"
        )
    yield (
        f"model.size = {deck.model.size}: along an axis of length 1 a cell is its own neighbour, "
        f"and the hopping to itself {effect}; {remedy}"
    )
