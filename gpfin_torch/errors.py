"""The exceptions that end a run with a message instead of a traceback, and the warning on data."""

import warnings


class InputError(ValueError):
    """Bad data or settings. The message says where, what was found and what to do."""


def require(condition: object, message: str) -> None:
    """Raise `InputError(message)` unless the condition holds."""
    if not condition:
        raise InputError(message)


class TaskError(RuntimeError):
    """Work that ran in another process failed. The message has its error and its log's path."""


class LeakError(AssertionError):
    """Later data changed an earlier forecast or position. The message names the first."""


class DataWarning(UserWarning):
    """The data were read as they stand, but look wrong. The message names the key that settles it."""


class Caution(str):
    """A note that is also a warning, and so stands at the top of a report."""


def caution(message: str) -> Caution:
    """Warn of the data, and give the message as a note."""
    warnings.warn(message, DataWarning, stacklevel=2)
    return Caution(message)
