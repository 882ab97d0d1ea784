"""`Sweep`, the public view of a sweep's folder."""

import operator
from pathlib import Path
from typing import Any

import numpy as np

from qttnegf.analysis.across import across
from qttnegf.analysis.results import open_results, warn
from qttnegf.deck.sweep import values_by_key
from qttnegf.errors import InputError
from qttnegf.run_view import Run
from qttnegf.store.sweeps import open_sweep, stored_axes


class Sweep:
    """The grid of runs that `qttnegf run` makes of a deck with a [sweep]; see `open_sweep`.

    `sweep[3]` is the `Run` of point 3, and `sweep[1, 0]` that at a place of the grid. A point with
    no result raises `InputError`. `len(sweep)` counts all points.

    Examples
    --------
    The examples of the members use `sweep`: two free sites at three temperatures, of which the
    second has not been run.

    >>> import pathlib, subprocess, sys
    >>> _ = pathlib.Path("dimer.toml").write_text('''
    ... model = { kind = "hubbard", approximation = "gw", size = [2], beta = 1.0, U = 0.0 }
    ... solver = { t_max = 1.0 }
    ... sweep = { "model.beta" = [0.5, 1.0, 2.0] }
    ... ''')
    >>> command = [sys.executable, "-m", "qttnegf", "run", "dimer.toml", "--index"]
    >>> _ = [subprocess.run([*command, index], check=True) for index in "02"]
    >>> sweep = qttnegf.open_sweep("dimer.run")
    >>> sweep[2].deck.model.beta
    2.0
    """

    def __init__(self, path: str | Path) -> None:
        self._path = Path(path).absolute()
        self._axes, self._points = stored_axes(self._path), open_sweep(self._path)

    def __repr__(self) -> str:
        finished = (self.status == "finished").sum()
        return f"<Sweep over {', '.join(self.values)}: {finished} of {len(self)} points finished>"

    def __len__(self) -> int:
        return len(self._points)

    def __getitem__(self, place: int | tuple[int, ...]) -> Run:
        if isinstance(place, tuple):
            place = np.arange(len(self)).reshape(self.shape)[place]
        point = self._points[operator.index(place)]
        if point.status == "missing":
            raise InputError(f"point {point.index} of {self._path} was never started")
        return Run(open_results(point.path))

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each line of the [sweep]. Keys that move together share an axis.

        Examples
        --------
        >>> sweep.shape
        (3,)
        """
        return tuple(len(values) for values in self._axes.values())

    @property
    def values(self) -> dict[str, list[Any]]:
        """For each swept key, its values along its axis, as the deck has them.

        Examples
        --------
        >>> sweep.values
        {'model.beta': [0.5, 1.0, 2.0]}
        """
        return values_by_key(self._axes)

    @property
    def status(self) -> np.ndarray:
        """On the grid, the `Run.status` of each point when the sweep was opened, or "missing".

        Examples
        --------
        >>> sweep.status.tolist()
        ['finished', 'missing', 'finished']
        """
        return np.reshape([point.status for point in self._points], self.shape)

    def observables(self, time: float | None = None) -> dict[str, np.ndarray]:
        """The observables of all points at one time, as in `qttnegf analyze across`.

        Parameters
        ----------
        time
            0 is the thermal state. The default is the end of each run.

        Returns
        -------
        dict of ndarray
            The columns of `Run.observables` and `mu`, each on the grid. A point that is not
            finished, or that ends before `time`, is NaN and gives a warning.

        Examples
        --------
        The kinetic energy of the two sites is −2 tanh β.

        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore"):
        ...     sweep.observables(0.0)["e_kin"].round(3)
        array([-0.924,    nan, -1.928])
        """
        combined = across(self._path, time)
        for line in combined.left_out:
            warn(line)
        if combined.axes != self._axes:
            raise InputError(f"the grid of {self._path} has changed; open the sweep again")
        columns: dict[str, np.ndarray] = {}
        for point, table in combined.tables:
            for name, column in table.items():
                columns.setdefault(name, np.full(self.shape, np.nan)).flat[point.index] = column[0]
        return columns
