"""The error and the warning that lenscore raises."""


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the remedy."""


class DataWarning(UserWarning):
    """The map was made, but something about the data or the fit deserves a look."""
