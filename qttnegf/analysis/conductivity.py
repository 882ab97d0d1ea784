"""The optical conductivity, from a run with a weak probe pulse and a reference without it.

    σ(z) = δj(z)/δE(z),      z = ω + iη,      f(z) = ∫ f(t) exp(izt) dt

δ is the run minus the reference, and both vectors are projected on the probe's polarization. In
equilibrium δj is the convolution of σ(t) with δE, so the shape of the probe drops out.

The Hall part has the current across the unit polarization e, δj × e, in place of δj·e. Its z
component is σ_xy for a probe along y, and −σ_yx for one along x.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qttnegf.analysis.currents import current, fourier, require_current, time_rule
from qttnegf.analysis.results import Results, frequencies, require_positive, warn
from qttnegf.analysis.table import Table
from qttnegf.deck.wannier90.record import drop_idle_keys
from qttnegf.errors import InputError

# The probe has begun where it reaches this share of its peak. Earlier δj is the solvers' error
# alone, which exp(−ηt) would weigh most.
_ONSET = 1e-9
# A Peierls phase φ on the bonds changes the response by about φ²/6, which is then 1%.
_STRONG_PHASE = 0.25
# Warn where the tolerance allows this relative error. It is a worst case, and so is set high.
_NOISY_SHARE = 0.1
# The share of the damped current that is left at the end is about the relative error of σ.
_CUT_OFF_SHARE = 0.01
# The current may pass through zero at the end, so its size is taken over this share of the time.
_LAST_SHARE = 0.1
# The default frequencies span those at which the probe has this share of its peak amplitude.
_PROBED_SHARE, _DEFAULT_FREQUENCIES = 0.1, 401


def conductivity(
    results: Results, reference: Results, damping: float, omega: ArrayLike | None = None
) -> Table:
    require_current(results, "conductivity")
    require_positive("damping", damping)
    runs, direction = (results, reference), _probe_direction(results, reference)
    end = min(run.t_end for run in runs)
    if results.t_end != reference.t_end:
        warn(f"the runs end at t = {results.t_end:g} and {reference.t_end:g}; using t ≤ {end:g}")

    def probe(times: np.ndarray) -> np.ndarray:
        with_probe, without = (run.problem.field.electric(times) for run in runs)
        return (with_probe - without) @ direction

    times, weights = time_rule(runs, 0.0, end, np.zeros(1))
    field = probe(times)
    if not field.any():
        raise InputError(f"the probe does not act before the end of the runs, at t = {end:g}")
    phase = np.abs(np.cumsum(weights * field)).max() * _bond_length(results, direction)
    if phase > _STRONG_PHASE:
        warn(
            f"the probe's vector potential gives the bonds a phase of {phase:.2g}, so the response "
            "may not be linear; use a weaker probe"
        )
    onset = np.argmax(np.abs(field) > _ONSET * np.abs(field).max())
    start = times[onset - 1] if onset else 0.0
    if omega is None:
        omega = _probed_frequencies(times, weights, field)
    z = frequencies(omega) + 1j * damping

    times, weights = time_rule(runs, start, end, z)
    field = probe(times)
    currents = current(results, times) - current(reference, times)
    response, across = currents @ direction, _across(currents, direction)
    # Counting time from the onset cancels in the ratio, and keeps exp(−ηt) from underflowing.
    delays = times - start
    signals = weights * np.array([field, response, *across.values()])
    field_z, response_z, *across_z = fourier(z, delays, signals.T).T
    sigma, decay = response_z / field_z, np.exp(-damping * delays)

    # By Parseval's theorem this is the rms of σ over the spectrum of the probe.
    typical = np.sqrt((weights @ (decay * response) ** 2) / (weights @ (decay * field) ** 2))
    tolerance = max(run.deck.solver.tolerance for run in runs)
    error = tolerance * (weights @ decay) / np.abs(field_z)
    lost = z.real[~(error <= _NOISY_SHARE * np.maximum(np.abs(sigma), typical))]
    if len(lost):
        warn(
            f"the signal is lost in the tolerance of {tolerance:g} at {len(lost)} of {len(z)} "
            f"frequencies, between ω = {lost.min():g} and {lost.max():g}; use a smaller tolerance, "
            "or a probe that is stronger there"
        )
    left = np.abs(response[delays >= (1 - _LAST_SHARE) * delays[-1]]).max() * decay[-1]
    if left > _CUT_OFF_SHARE * (peak := np.abs(decay * response).max()):
        warn(
            f"the signal is cut off by t_max: at t = {end:g} the damped current still has "
            f"{left / peak:.0%} of its peak; use a larger damping, or extend both runs"
        )
    table = {"omega": z.real, "sigma_re": sigma.real, "sigma_im": sigma.imag}
    for name, part in zip(across, across_z, strict=True):
        table |= {f"{name}_re": (part / field_z).real, f"{name}_im": (part / field_z).imag}
    return table


def _across(currents: np.ndarray, direction: np.ndarray) -> dict[str, np.ndarray]:
    """The components of δj × e, by the names of their columns: none on a line, one in a plane."""
    missing = 3 - len(direction)
    x, y, z = np.cross(np.pad(currents, ((0, 0), (0, missing))), np.pad(direction, (0, missing))).T
    return [{"hall": z, "hall_x": x, "hall_y": y}, {"hall": z}, {}][missing]


def _probe_direction(results: Results, reference: Results) -> np.ndarray:
    """The unit polarization of the one pulse in which the two decks differ."""
    decks = [run.deck.resolved() for run in (results, reference)]
    own, other = ([pulse for pulse in deck.pop("pulse", []) if _acts(pulse)] for deck in decks)
    for deck in decks:
        drop_idle_keys(deck)
        # Solver settings only set the accuracy, except for a memory time, which cuts the kernels.
        deck["solver"] = {"causal": {"memory": deck["solver"].get("causal", {}).get("memory")}}
    if keys := list(_differing_keys(decks[0], decks[1])):
        raise InputError(
            f"the run and its reference differ in {', '.join(keys)}, "
            "but may differ only in the probe pulse"
        )
    for pulse in list(own):
        if pulse in other:
            own.remove(pulse)
            other.remove(pulse)
    extra = own + other
    if not extra:
        raise InputError("the run and its reference have the same pulses, so there is no probe")
    paired = len(own) == len(other) == 1
    rescaled = paired and list(_differing_keys(own[0], other[0])) == ["amplitude"]
    if len(extra) > 1 and not rescaled:
        raise InputError(
            f"the run and its reference differ in more than the probe: {len(own)} pulse(s) are "
            f"only in the run, and {len(other)} only in the reference; give both the same pump"
        )
    polarization = np.array(extra[0]["polarization"])
    return polarization / np.linalg.norm(polarization)


def _bond_length(results: Results, direction: np.ndarray) -> float:
    """The rms length d of the bonds along the probe, weighted by their share |t| d² of σ.

    A dipole counts instead, if it is longer.
    """
    crystal = results.problem.crystal
    squares = (crystal.distances(crystal.hoppings.cells) @ direction) ** 2
    shares = crystal.largest_hoppings.values * squares
    dipole = crystal.dipole_along(direction.tolist())
    if not shares.any() and not dipole:
        raise InputError(
            "no hopping has a component along the probe, nor any dipole, so no current flows; "
            "change its polarization"
        )
    return max(dipole, float(np.sqrt(np.average(squares, weights=shares))) if shares.any() else 0)


def _acts(pulse: dict[str, Any]) -> bool:
    return bool(np.any(pulse.get("amplitude", pulse.get("values"))) and any(pulse["polarization"]))


def _differing_keys(first: Any, second: Any, path: str = "") -> Iterator[str]:
    if isinstance(first, dict) and isinstance(second, dict):
        for key in first | second:
            yield from _differing_keys(first.get(key), second.get(key), f"{path}.{key}")
    elif first != second:
        yield path.removeprefix(".")


def _probed_frequencies(times: np.ndarray, weights: np.ndarray, field: np.ndarray) -> np.ndarray:
    """An even grid over the frequencies that the probe contains."""
    acting = np.abs(field) > _ONSET * np.abs(field).max()
    # The nodes resolve the probe, so it has no weight beyond one radian from node to node.
    scan = np.linspace(0, 1 / weights[acting].mean(), 10 * _DEFAULT_FREQUENCIES)
    amplitude = np.abs(fourier(scan, times[acting], (weights * field)[acting]))
    probed = np.flatnonzero(amplitude >= _PROBED_SHARE * amplitude.max())
    return np.linspace(scan[probed[0]], scan[probed[-1]], _DEFAULT_FREQUENCIES)
