"""Times, windows and ranges that suit a run, where the user names none."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.analysis.elements import BOSON, GREEN, Element
from qttnegf.analysis.moments import moments
from qttnegf.analysis.phonon_peaks import has_one_line, peaks, phonon_range
from qttnegf.analysis.results import Results, unwarned
from qttnegf.analysis.spectra import CLEARANCE, boson_spectra, photoemission

# The paper's widths, for runs that are long enough.
_LOCAL_PROBE, _MOMENTUM_PROBE, _WINDOW = 4.0, 2.0, 10.0
# A probe of width δ blurs a level to exp(−δ²ω²), which is 2% at a distance of this many 1/δ.
_RESOLVING = 2.0
_FEMTOSECONDS_OF_A_PROBE = 5.0  # which resolves 0.2 eV; an experiment's is seldom shorter
_FAINT_FIELD = 0.1  # of its peak, and so a hundredth of the intensity
_WIDTHS_FROM_THE_PULSE = 2.0  # the squared probe then has 0.2% of its area in the pulse


def step(results: Results) -> float:
    """A round step that resolves the band and the drive, in 100 to 5000 rows."""
    if not results.t_end:
        return 1.0
    rate = max(results.problem.half_bandwidth, *results.carriers, 1.0)
    wanted = max(min(results.t_end / 100, 0.5 / rate), results.t_end / 2000)
    decade = 10.0 ** math.floor(math.log10(wanted))
    return max(factor * decade for factor in (1, 2, 5) if factor * decade <= wanted * 1.001)


def probe(results: Results, local: bool) -> float:
    """The paper's, or a longer one for a narrow band, a phonon, a material or an order's gap."""
    results.require_duration()
    problem, room = results.problem, min(results.t_end / 10, results.memory / 8)
    width = (_LOCAL_PROBE if local else _MOMENTUM_PROBE) * _slowness(results)
    if problem.phonon_frequency:
        width = max(width, _RESOLVING / problem.phonon_frequency)
    if units := results.deck.units:
        width = max(width, _FEMTOSECONDS_OF_A_PROBE / units.femtoseconds)
    width = _fitted(width, room)
    if not problem.order:
        return width
    return _longer_until(lambda trial: _shows_the_gap(results, trial), width, room)


def window(results: Results) -> float:
    """The paper's, or a longer one where the phonon's peak has not settled in that."""
    results.require_duration()
    room = min(results.t_end / 5, results.memory / 5)
    width = _fitted(_WINDOW * _slowness(results), room)
    if not has_one_line(results):
        return width

    def settled(trial: float) -> bool:
        found = boson_spectra(results, results.t_end / 2, trial, phonon_range(results, trial))
        return not peaks(results, found).doubt

    return _longer_until(settled, width, room)


def electron_range(results: Results, width: float) -> np.ndarray:
    problem = results.problem
    reach = problem.half_bandwidth + max(_strongest(results), 3 / width)
    reach += max(results.carriers, default=0.0)
    [start] = moments(results, [0.0])
    mean_field = results.model.mean_field.potential(start.state)[0, 0]
    centre = np.mean(problem.band_edges) + (GREEN.weights(results.model) * mean_field).sum().real
    return centre - results.solution.frame.mu + _symmetric(reach, 0.25 / width)


def boson_range(results: Results, width: float, element: Element = BOSON) -> np.ndarray:
    problem = results.problem
    if element.is_phonon(results.model):
        return phonon_range(results, width)
    pairs = 2 * problem.half_bandwidth + max(_strongest(results), 3 / width)
    return _symmetric(max(pairs, 1.4 * max(results.carriers, default=0.0)), 0.5 / width)


def pulse_span(results: Results, share: float = 0.5) -> tuple[float, float] | None:
    """The first and last times at which the field has this share of its peak."""
    field = results.problem.field
    samples = field.breaks(0.0, results.t_end)
    strength = np.abs(field.electric(samples)).max(axis=-1, initial=0.0)
    if not strength.any():
        return None
    strong = samples[strength >= share * strength.max()]
    return strong[0], strong[-1]


def free_from(results: Results) -> float:
    """The end of all pulses and ramps, or 0 if that leaves less than a third of the run."""
    pulses = pulse_span(results, _FAINT_FIELD**2) or (0.0,)
    end = max(pulses[-1], *(drive.duration for drive in results.problem.drives))
    return end if end <= 2 * results.t_end / 3 else 0.0


def probe_times(results: Results, half_width: float, local: bool) -> np.ndarray:
    """Before, at the edge of, inside and after the pulse.

    With no pulse: the middle of the run, and for local spectra the first and last times at which
    a window of this standard deviation in t fits.
    """
    first, last = CLEARANCE * half_width, results.t_end - CLEARANCE * half_width
    middle = results.t_end / 2
    if first >= last:
        return np.array([middle])
    times = [first, middle, last] if local else [middle]
    if span := pulse_span(results):
        start, stop = span
        pause = max(CLEARANCE * half_width, stop - start)
        times = [start - pause, start, (start + stop) / 2, *[stop] * local, stop + pause]
    return np.unique(np.clip(_rounded(np.array(times), half_width), first, last))


def snapshots(results: Results, half_width: float) -> tuple[np.ndarray, np.ndarray]:
    """Times before, in and after the pulse, and the standard deviations in t that fit there.

    Where the run's ends leave a window no room, it is shortened rather than moved into the pulse.
    """
    span, whole = pulse_span(results), pulse_span(results, _FAINT_FIELD)
    if span is None or whole is None:
        return np.array([results.t_end / 2]), np.array([half_width])
    (start, stop), end, apart = span, results.t_end, CLEARANCE + _WIDTHS_FROM_THE_PULSE
    pause = max(CLEARANCE * half_width, stop - start)
    early, late = min(half_width, whole[0] / apart), min(half_width, (end - whole[1]) / apart)
    found = [(max(start - pause, CLEARANCE * early), early)]
    edge = [start] if stop - start > 2 * half_width else []
    found += [(time, half_width) for time in (*edge, (start + stop) / 2)]
    found += [(min(stop + pause, end - CLEARANCE * late), late)]
    times, widths = np.array([(_rounded(t, w), w) for t, w in found if w > 0]).T
    widths = np.minimum(widths, np.minimum(times, end - times) / CLEARANCE)
    # A probe so short that it blurs the whole band shows nothing.
    useful = widths * results.problem.half_bandwidth >= 0.5
    useful[widths.argmax()] = True
    return times[useful], widths[useful]


def _rounded(times: ArrayLike, width: float) -> np.ndarray:
    spacing = 10.0 ** math.floor(math.log10(width / 2))
    return np.round(np.asarray(times) / spacing) * spacing


def _slowness(results: Results) -> float:
    """How much narrower than the chain's the band is, if it is."""
    return max(1.0, 2 / max(results.problem.half_bandwidth, _strongest(results), 1e-300))


def _longer_until(suits: Callable[[float], bool], width: float, room: float) -> float:
    with unwarned():
        while (longer := _fitted(2 * width, room)) > width and not suits(width):
            width = longer
    return width


def _shows_the_gap(results: Results, width: float) -> bool:
    """The anomalous spectrum has its peaks at the edges of the gap. Without an order it is 0."""
    omega, anomalous = electron_range(results, width), Element("anomalous")
    found = photoemission(results, CLEARANCE * width, width, omega, None, anomalous)
    heights = np.abs(found.values["spectral"]).ravel()
    absent = heights.max() < results.deck.solver.tolerance * width
    return bool(absent or abs(omega[heights.argmax()]) * width >= _RESOLVING)


def _strongest(results: Results) -> float:
    return max(coupling.largest for coupling in results.problem.couplings.values())


def _fitted(wanted: float, room: float) -> float:
    return float(f"{min(wanted, room):.2g}")


def _symmetric(reach: float, spacing: float) -> np.ndarray:
    return np.linspace(-reach, reach, 2 * min(max(int(reach / spacing), 60), 400) + 1)
