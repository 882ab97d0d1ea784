"""A model of paper_quench on many ranks, from the collective operations of a small run.

The row `traffic` starts this module on two ranks. They solve the deck on a small lattice and note
every call of `Ranks`. An all-to-all carries the same rows of every point, so its bytes grow with
the points of its function. No other message grows with the lattice.
"""

import json
import math
import pickle
import sys
import tempfile
from collections import Counter
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

import qttnegf
from benchmarks.costs import CONFIGS
from benchmarks.measure import measure, run_deck
from benchmarks.report import Options, show
from qttnegf.approximations import model_of
from qttnegf.parallel.launch import find_mpiexec
from qttnegf.parallel.ranks import Ranks
from qttnegf.solvers.causal.control.settings import Settings

DECK = CONFIGS / "paper_quench.toml"
COUNTED, MEASURED, MODELLED = 16, 64, (64, 256)  # lengths of square lattices
RANKS = 8, 32, 128, 512
ALL_TO_ALL, AVERAGE, SMALL = "all-to-alls", "zone averages", "all-reduces and broadcasts"

# The network and the start are assumed.
BYTES_PER_SECOND, SECONDS_PER_MESSAGE, START_SECONDS = 2e9, 2e-6, 2.0
# These three are as in the solver's estimate of a run's cost. Work is in units of one real point.
PROCESS_BYTES, FIXED_WORK, LENGTH_THAT_DOUBLES = 9e7, 5, 64
AVERAGE_WORK = 2  # The average of G is taken to cost its keeper as much as a point of G.


@dataclass(frozen=True)
class Call:
    kind: str
    size: int
    """Its bytes, or in an all-to-all those of one column of one point."""
    columns: int = 1
    points: int = 1
    keeper: int = 0


def traffic(options: Options) -> None:
    if (options.core_seconds is None) != (options.memory is None):
        raise SystemExit("Give both --core-seconds and --memory, or neither.")
    settings = [_size(COUNTED), *options.settings]
    calls, counted = _count(settings), _points(settings)
    deck = qttnegf.load_deck(DECK, settings)
    print(f"Counted on {' × '.join(map(str, deck.model.size))} sites to t = {deck.solver.t_max:g}:")
    _show_counts(calls)

    if options.core_seconds is None:
        run = run_deck(DECK, [*options.settings, _size(MEASURED)], 2)
        show(f"{DECK.name}, 2 rank(s)", run)
        seconds, memory = 2 * run.seconds, run.memory
    else:
        seconds, memory = options.core_seconds, 1e9 * options.memory
    if memory <= 2 * PROCESS_BYTES:
        raise SystemExit(f"Two idle ranks take {2 * PROCESS_BYTES / 1e9:g} GB; give more --memory.")
    points = {n: _points([*options.settings, _size(n)]) for n in {MEASURED, *MODELLED}}
    work = _work(points[MEASURED], 2)
    unit_seconds = seconds / 2 / (FIXED_WORK + work)
    unit_bytes = (memory / 2 - PROCESS_BYTES) / work
    print(
        f"\n{seconds:.0f} core-seconds and {memory / 1e9:.2f} GB, which must be to the same t, give"
        f" {unit_seconds:.2f} s and {unit_bytes / 1e6:.1f} MB for a unit of work.\n"
    )

    table = [["ranks P", "zone averages received"], ["---", "---"]]
    for n in MODELLED:
        table[0] += [f"{n} × {n}: time", "of it network", "memory of a rank", "sent by a rank"]
        table[1] += ["---"] * 4
    for ranks in RANKS:
        table.append(row := [str(ranks), _bytes(_kept(calls) * math.log2(ranks))])
        for n in MODELLED:
            work = _work(points[n], ranks)
            growth = (LENGTH_THAT_DOUBLES + n) / (LENGTH_THAT_DOUBLES + MEASURED)
            sent, network = _exchanges(calls, dict(zip(counted, points[n], strict=True)), ranks)
            time = START_SECONDS + growth * unit_seconds * (FIXED_WORK + work) + network
            held = PROCESS_BYTES + unit_bytes * work
            row += [_duration(time), f"{network / time:.0%}", _bytes(held), _bytes(sent)]
    for row in table:
        print("|", " | ".join(row), "|")


def _work(points: tuple[int, int], ranks: int) -> int:
    """That of the busiest rank. G is complex, so its points count twice."""
    green, boson = (math.ceil(count / ranks) for count in points)
    return 2 * green + boson + AVERAGE_WORK


def _exchanges(calls: Counter[Call], points: dict[int, int], ranks: int) -> tuple[float, float]:
    """The bytes that the busiest rank sends, and the seconds that all ranks wait for the network.

    `points` leads from a function's points in the counted run to those in the modelled one.
    """
    sent = seconds = 0.0
    for call, count in calls.items():
        if call.kind == ALL_TO_ALL:
            # Every other rank gets equally many whole columns, some of which may be padding.
            share = call.size * math.ceil(call.columns / ranks)
            size = share * math.ceil(points[call.points] / ranks)
            turns = sends = ranks - 1
        else:
            # Sums go along a binary tree. On the way to a keeper, each rank sends only once.
            size, turns = call.size, math.log2(ranks)
            sends = 1 if call.kind == AVERAGE else turns
        sent += count * sends * size
        seconds += count * turns * (SECONDS_PER_MESSAGE + size / BYTES_PER_SECOND)
    return sent, seconds


def _kept(calls: Counter[Call]) -> int:
    """The bytes of the zone averages that go to the keeper with the most."""
    kept: Counter[int] = Counter()
    for call, count in calls.items():
        kept[call.keeper] += count * call.size * (call.kind == AVERAGE)
    return max(kept.values())


def _show_counts(calls: Counter[Call]) -> None:
    counts, sizes = Counter(), Counter()
    for call, count in calls.items():
        name = f"{call.kind} of {call.points} points" if call.kind == ALL_TO_ALL else call.kind
        counts[name] += count
        sizes[name] += count * call.size * call.columns
    for name in sorted(counts):
        each = " for each point" if name.startswith(ALL_TO_ALL) else ""
        print(f"  {name:<32}{counts[name]:7} calls{_bytes(sizes[name]):>10}{each}")


def _size(length: int) -> str:
    return f"model.size=[{length}, {length}]"


def _points(settings: list[str]) -> tuple[int, int]:
    """How many are solved for, of G and of the boson."""
    model = model_of(qttnegf.load_deck(DECK, settings).problem())
    green = len(model.problem.electrons.points)
    bosons = [len(model.species(term).points) for term, _ in model.bosons]
    if len(bosons) != 1 or bosons[0] == green:
        raise SystemExit("The model needs one boson, with another number of points than G.")
    return green, bosons[0]


def _bytes(count: float) -> str:
    unit, name = (1e9, "GB") if count >= 1e9 else (1e6, "MB")
    return f"{_rounded(count / unit)} {name}"


def _duration(seconds: float) -> str:
    return f"{_rounded(seconds / 60)} min" if seconds > 120 else f"{_rounded(seconds)} s"


def _rounded(value: float) -> str:
    """A model deserves no more than two digits."""
    return f"{float(f'{value:.2g}'):g}"


def _count(settings: list[str]) -> Counter[Call]:
    with tempfile.TemporaryDirectory() as scratch:
        command = [find_mpiexec(2), "-n", 2, sys.executable, "-m", __name__, scratch, *settings]
        measure(command, Path(__file__).parents[1], watched=False)
        return Counter(Call(*call) for call in json.loads(Path(scratch, "calls.json").read_text()))


def _solve_and_count(folder: Path, settings: list[str]) -> None:
    """What each of the two ranks does. The first one writes its calls into the folder."""
    deck, calls = qttnegf.load_deck(DECK, settings), []
    nodes = Settings.of(deck).nodes

    def transposed(parts, shares, counts, back=False) -> Call:
        samples = len(parts) * parts.shape[-1]
        column = 1 if shares.shape[-1] % nodes else nodes  # In imaginary time it has one sample.
        size = column * math.prod(shares.shape[1:-1]) * shares.itemsize
        return Call(ALL_TO_ALL, size, samples // column, sum(counts))

    rules = {
        "transpose": transposed,
        "sum_on": lambda rank, values: Call(AVERAGE, np.asarray(values).nbytes, keeper=rank),
        **dict.fromkeys(["sum", "max"], lambda values: Call(SMALL, np.asarray(values).nbytes)),
        **dict.fromkeys(["gather", "broadcast"], lambda item: Call(SMALL, len(pickle.dumps(item)))),
    }

    def noting(name: str, method):
        def noted(ranks: Ranks, *arguments, **keywords):
            if ranks.size > 1:
                if name not in rules:
                    raise NotImplementedError(f"The model has no rule for Ranks.{name}.")
                if ranks.rank == 0:
                    calls.append(astuple(rules[name](*arguments, **keywords)))
            return method(ranks, *arguments, **keywords)

        return noted

    for name, method in list(vars(Ranks).items()):
        if not name.startswith("_") and name not in ("share", "deal"):  # These send nothing.
            setattr(Ranks, name, noting(name, method))
    qttnegf.run(deck, folder / "run", quiet=True)
    if calls:
        (folder / "calls.json").write_text(json.dumps(calls))


if __name__ == "__main__":
    _solve_and_count(Path(sys.argv[1]), sys.argv[2:])
