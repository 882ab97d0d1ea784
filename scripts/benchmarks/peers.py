"""Rows that set us against other solvers. A row runs only our side if its peer is not given."""

import shlex
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import hnessi, nessi
from benchmarks.measure import (
    DECKS,
    ENERGIES,
    REFERENCE,
    Measured,
    differences,
    energy_error,
    largest_difference,
    run_deck,
    solve,
)
from benchmarks.peer_input import changed
from benchmarks.report import Options, in_turns, median, show

SETTINGS = {
    *nessi.PULSE,
    *nessi.CLUSTER,
    *nessi.HOLSTEIN,
    *hnessi.SUPERCONDUCTOR,
    *hnessi.LATTICE,
}
_COMPARED_TIMES = 400  # Reading our observables at every step of a peer would take long.
_PEER_ORDER = 6  # The error of both peers falls as this power of their step.


def pulse(options: Options) -> None:
    # Our runs are short, so they are timed often, before and after NESSi's, and unwatched.
    short_run = partial(solve, "chain_pulse", 2, watched=False)
    runs = [short_run() for _ in range(2 * options.repeats)]
    if options.nessi:
        theirs = nessi.run_pulse(
            shlex.split(options.nessi_launch),
            options.nessi,
            tomllib.loads((REFERENCE / "chain_pulse" / "deck.toml").read_text()),
            changed(nessi.PULSE, options.peer_changes),
        )
        theirs.error = energy_error("chain_pulse", theirs.table)
    runs += [short_run() for _ in range(options.repeats)]
    ours = replace(median(runs), memory=solve("chain_pulse", 2).memory)
    show("chain_pulse, two ranks", ours)
    if options.nessi:
        show("chain_pulse, NESSi", theirs, ours)
        _check_error("NESSi", theirs, 1e-4)


def cluster(options: Options) -> None:
    names = (*ENERGIES, "n_0", "n_1", "n_2", "n_3")
    peer = options.nessi_cluster and partial(nessi.run_cluster, options.nessi_cluster)
    _compare("cluster", names, 1e-4, "NESSi", peer, nessi.CLUSTER, options)


def holstein(options: Options) -> None:
    peer = options.nessi_holstein and partial(nessi.run_holstein, options.nessi_holstein)
    names = (*ENERGIES, "x_squared")
    _compare("holstein", names, 1e-4, "NESSi", peer, nessi.HOLSTEIN, options)


def superconductor(options: Options) -> None:
    names, numerics = (*ENERGIES, "order"), hnessi.SUPERCONDUCTOR
    peer = options.hnessi and partial(hnessi.run_superconductor, options.hnessi)
    # For 1e-4 H-NESSi would need a step near 0.028, and twice the time.
    _compare("superconductor", names, 1e-3, "H-NESSi", peer, numerics, options)


def lattice(options: Options) -> None:
    launch, program = shlex.split(options.nessi_launch), options.hnessi_lattice
    peer = program and partial(hnessi.run_lattice, launch, program)
    _compare("lattice", ["j_x"], 1e-4, "H-NESSi", peer, hnessi.LATTICE, options, ranks=2)


def _compare(
    case: str,
    names: Sequence[str],
    allowed: float,
    peer_name: str,
    peer: Callable[[dict, dict], Measured] | None,
    numerics: dict,
    options: Options,
    ranks: int = 1,
) -> None:
    """Time both sides, and check that the columns `names` have at most the `allowed` error."""
    path, numerics = DECKS / f"{case}.toml", changed(numerics, options.peer_changes)
    deck = tomllib.loads(path.read_text())
    deck["solver"]["t_max"] = options.t_max or deck["solver"]["t_max"]
    # The compared times lie on the peer's grid, so that it needs no interpolation.
    steps = round(deck["solver"]["t_max"] / numerics["h"])
    times = numerics["h"] * np.arange(0, steps + 1, max(1, steps // _COMPARED_TIMES))
    if "pulse" in deck:  # the peer's clock starts at a kick that takes it no time
        times = deck["pulse"]["center"] + times[1:]
    tighter = [*options.settings, f"solver.tolerance={allowed / 100:g}"]
    tight = show(f"{case}, tighter", run_deck(path, tighter, ranks, times=times))
    solved = partial(run_deck, path, options.settings, ranks, times=times)
    (ours,) = in_turns(options.repeats, solved)
    ours.error = largest_difference(ours.table, tight.table, names)
    show(f"{case}, {ranks} rank(s)", ours)
    _check_error("qttnegf", ours, allowed)
    if peer:
        theirs = peer(deck, numerics)
        theirs.error = largest_difference(theirs.table, tight.table, names)
        show(f"{case}, {peer_name}", theirs, ours)
        apart = differences(theirs.table, ours.table, names)
        print("  the two differ by", ", ".join(f"{x:.1e} in {name}" for name, x in apart.items()))
        print(f"  {peer_name} had", ", ".join(f"{name}={x}" for name, x in numerics.items()))
        _check_error(peer_name, theirs, allowed)
        step = numerics["h"] * (allowed / theirs.error) ** (1 / _PEER_ORDER)
        print(f"  if its step sets that error, h={step:.3g} would give {allowed:.0e}")


def _check_error(name: str, run: Measured, allowed: float) -> None:
    if not run.error <= allowed:  # A run that diverged has the error nan.
        print(f"  {name} misses the error {allowed:.0e}, so this row is not at equal error")
