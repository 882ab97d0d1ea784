"""The failures that end a run with one message, and their exit statuses.

Code that runs under MPI raises them on all ranks together, except for `LocalError`.
"""


class QttnegfError(Exception):
    """A failure whose message is complete without a traceback."""

    exit_status = 1


class InputError(QttnegfError):
    """A deck, an option or a stored run cannot be used as given."""

    exit_status = 2


class NotConverged(QttnegfError):
    """The equations have no solution within the tolerance, or the model is unstable."""

    exit_status = 3


class LocalError(QttnegfError):
    """A failure that the other ranks do not know of."""
