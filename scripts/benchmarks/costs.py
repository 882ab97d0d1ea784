"""Rows that set our own runs against each other."""

import shlex
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import (
    DECKS,
    columns,
    energy_error,
    largest_difference,
    measure,
    run_deck,
    solve,
)
from benchmarks.report import Options, in_turns, median, show

CONFIGS = Path(__file__).parents[2] / "configs"


def long(options: Options) -> None:
    pairs = [
        [solve("square_long", ranks, watched=False) for ranks in (1, 2)]
        for _ in range(options.repeats)
    ]
    one, two = (
        replace(median(runs), memory=solve("square_long", ranks).memory)
        for ranks, runs in enumerate(zip(*pairs, strict=True), 1)
    )
    show("square_long, one rank", one)
    show("square_long, two ranks", two)
    gains = sorted(first.seconds / second.seconds for first, second in pairs)
    print(f"two ranks are {np.median(gains):.2f} times as fast ({gains[0]:.2f} to {gains[-1]:.2f})")
    if options.baseline:
        dense = measure(shlex.split(options.baseline))
        dense.error = energy_error("square_long", columns(dense.output))
        show("square_long, baseline", dense, one)


def released(options: Options) -> None:
    if not options.released:
        print("The row `released` needs --released.")
        return
    case = partial(solve, "square_long", 1, options.settings)
    old, new = in_turns(options.repeats, partial(case, checkout=options.released), case)
    show("square_long, released, one rank", old)
    show("square_long, one rank", new, old)


def hot(options: Options) -> None:
    """The columns of a hot state go by themselves, so its cost is linear in time."""
    last = None
    for t_max in (1024, 2048):
        settings = ["model.size=[8, 8]", "solver.causal={}", f"solver.t_max={t_max}"]
        case = partial(run_deck, CONFIGS / "thermalization.toml", [*settings, *options.changes], 2)
        last = show(f"U = 2 at β = 10, t = {t_max}", case(), last)
        if options.released:
            show(f"t = {t_max}, released", case(checkout=options.released), last)


def cells(options: Options) -> None:
    decks = [DECKS / f"chain_{cell}.toml" for cell in ("simple", "doubled")]
    case = partial(run_deck, times=np.arange(0, 128.25, 0.5))
    tighter = [*options.settings, "solver.tolerance=1e-6"]
    tight = show("64 cells of one site, tighter", case(decks[0], tighter))
    simple, doubled = in_turns(
        options.repeats, *(partial(case, deck, options.settings) for deck in decks)
    )
    for run in simple, doubled:
        run.error = largest_difference(run.table, tight.table)
    show("64 cells of one site, one rank", simple)
    show("32 cells of two sites, one rank", doubled, simple)


def channels(options: Options) -> None:
    def case(name: str):
        settings = [*options.settings, f'model.approximation="{name}"']
        return partial(solve, "square_long", 1, settings, checked=name == "gw")

    gw, t_matrix, flex = in_turns(options.repeats, *map(case, ("gw", "t-matrix", "flex")))
    show("square_long, gw, one rank", gw)
    show("square_long, t-matrix, one rank", t_matrix, gw)
    show("square_long, flex, one rank", flex, gw)


def growth_with_time(options: Options) -> None:
    last = None
    for t_max in (64, 128, 256, 512):
        run = solve("square_long", 2, [f"solver.t_max={t_max}"])
        last = show(f"16 x 16, t = {t_max}, two ranks", run, last)


def growth_with_points(options: Options) -> None:
    last = None
    for length, points in ((16, 45), (58, 465)):
        settings = [f"model.size=[{length}, {length}]", "solver.t_max=64"]
        run = solve("square_long", 1, settings, checked=False)
        last = show(f"{points} k-points, t = 64, one rank", run, last)


def example(deck: Path, ranks: int, options: Options) -> None:
    """One whole run, and the same with the checkout `released`. Neither is repeated."""
    output = options.keep and options.keep / f"{deck.stem}.run"
    if output and output.exists():
        raise FileExistsError(f"{output} would be resumed, so its time would mean nothing.")
    case = partial(run_deck, deck, options.settings, ranks)
    old = options.released and show(f"{deck.name}, released", case(checkout=options.released))
    show(f"{deck.name}, {ranks} rank(s)", case(output=output), old)
