"""Arguments that the commands on decks have in common."""

import math
import os
import re
from pathlib import Path

import click

from qttnegf.parallel.launchers import speaks
from qttnegf.parallel.local import PARENT_VARIABLE

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
# After days, SLURM counts its fields from the hours down, and without days from the seconds up.
_SLURM_TIMES = (r"(\d+)-(\d+)(?::(\d+)(?::(\d+))?)?", r"()(?:(\d+):)?(\d+):(\d+)")
_SLURM_NO_LIMIT = ("unlimited", "infinite", "-1")


class Duration(click.ParamType):
    """Seconds, from 90, 90s, 30m, 2h, 1d, or SLURM's [H:]M:S, D-H[:M[:S]] and UNLIMITED."""

    name = "duration"

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        text = str(value).strip().lower()
        if found := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([smhd]?)", text):
            return float(found[1]) * _UNITS[found[2] or "s"]
        for pattern in _SLURM_TIMES:
            if found := re.fullmatch(pattern, text):
                parts = zip(found.groups(), "dhms", strict=True)
                return sum(float(part or 0) * _UNITS[unit] for part, unit in parts)
        if text in _SLURM_NO_LIMIT:
            return math.inf
        self.fail(f"{value!r}: write it as in 90s, 30m, 2h or 1-12:00:00", param, ctx)


class TimeLimit(Duration):
    """A duration that may be taken for sbatch's --time, where a bare number is minutes."""

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        seconds, text = super().convert(value, param, ctx), str(value).strip()
        if re.fullmatch(r"[\d.]+", text) and speaks() and PARENT_VARIABLE not in os.environ:
            click.echo(
                f"Warning: --walltime {text} means {text} seconds here, but minutes to sbatch; "
                f"write {text}s or {text}m",
                err=True,
            )
        return seconds


def default_output(deck: Path) -> Path:
    return Path(f"{deck.stem}.run")


deck_argument = click.argument("deck", type=click.Path(path_type=Path))
output_option = click.option(
    "--output",
    "-o",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The run's folder.  [default: NAME.run for NAME.toml]",
)
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a key of the deck, as in model.U=2. May be repeated.",
)
index_option = click.option(
    "--index", type=int, metavar="I", help="One point of the deck's sweep, counted from 0."
)
rank_count = click.IntRange(1, 100_000)
