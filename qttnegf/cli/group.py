"""The list of subcommands, and the way from an error to a message and an exit status."""

import importlib
import sys
import time
from typing import NoReturn

import click

from qttnegf.errors import QttnegfError

_COMMANDS = {
    "init": "Write a commented example deck, or list the examples.",
    "check": "Validate a deck, and estimate its memory and time.",
    "bands": "Print or draw the free bands of a deck.",
    "run": "Solve a deck, or resume its run.",
    "analyze": "Make tables and figures from a run.",
    "slurm": "Print an sbatch script for a deck.",
}
_EXAMPLES = """\b
Examples:
  qttnegf init quench                     write quench.toml
  qttnegf check quench.toml
  qttnegf run quench.toml --ranks 2       results go to quench.run
  qttnegf run quench.toml --set solver.t_max=20
  qttnegf analyze quench.run
  qttnegf analyze observables quench.run --step 0.5 > observables.csv

\b
Exit status: 0 done and converged, 2 bad input, 3 not converged,
75 stopped with a checkpoint (run the same command again), 1 anything else.
"""


class _LazyGroup(click.Group):
    """Finds the command NAME in the module of that name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(
            importlib.import_module(f"{__package__}.{cmd_name}"), cmd_name
        )
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))


@click.group(
    cls=_LazyGroup, epilog=_EXAMPLES, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(package_name="qttnegf", message="qttnegf %(version)s")
def command() -> None:
    """Kadanoff-Baym equations of lattice models, with Green's functions in tensor trains."""


def _fail(error: QttnegfError | click.ClickException) -> NoReturn:
    """All ranks come here with the same error, and one of them speaks."""
    from qttnegf.parallel.launchers import speaks

    status = error.exit_status if isinstance(error, QttnegfError) else error.exit_code
    if not speaks():
        time.sleep(0.3)  # some launchers kill rank 0 as soon as another fails
    elif isinstance(error, click.ClickException):
        error.show()
    else:
        click.echo(str(error) if status == 75 else f"Error: {error}", err=True)
    sys.exit(status)


def dispatch() -> NoReturn:
    try:
        try:
            status = command.main(prog_name="qttnegf", standalone_mode=False)
        finally:
            sys.stdout.flush()
    except (QttnegfError, click.ClickException) as error:
        _fail(error)
    except click.Abort:
        _fail(QttnegfError("interrupted"))
    sys.exit(status if isinstance(status, int) else 0)
