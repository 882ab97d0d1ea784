"""The failures that end a run with one message, and their exit statuses.

Code that runs under MPI raises them on all ranks together, except for `LocalError`.
"""


class QttnegfError(Exception):
    """A failure whose message is complete without a traceback. The base of the other errors.

    Attributes
    ----------
    exit_status : int
        The status with which the command line ends on this error.

    Examples
    --------
    >>> try:
    ...     qttnegf.open_run("missing.run")
    ... except qttnegf.QttnegfError as error:
    ...     print(type(error).__name__, error.exit_status)
    InputError 2
    """

    exit_status = 1


class InputError(QttnegfError):
    """A deck, an option or a stored run cannot be used as given.

    Examples
    --------
    >>> qttnegf.load_deck("missing.toml")
    Traceback (most recent call last):
    qttnegf.errors.InputError: ...missing.toml...
    """

    exit_status = 2


class NotConverged(QttnegfError):
    """The equations have no solution within the tolerance, or the model is unstable.

    Examples
    --------
    With a strong attraction, the charge fluctuations of the cold uniform state diverge.

    >>> model = {"kind": "hubbard", "approximation": "gw", "size": [4], "beta": 50.0, "U": -60.0}
    >>> deck = qttnegf.deck_from_dict({"model": model, "solver": {"t_max": 1.0, "tolerance": 1e-3}})
    >>> qttnegf.run(deck, "unstable.run", quiet=True)
    Traceback (most recent call last):
    qttnegf.errors.NotConverged: ...
    """

    exit_status = 3


class LocalError(QttnegfError):
    """A failure that the other ranks do not know of."""
