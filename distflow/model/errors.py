"""The errors that reach users as one message, without a traceback."""


class DistflowError(Exception):
    """A failure whose message says all that the user needs. The command line exits 1."""


class InputError(DistflowError, ValueError):
    """Bad input or usage. The command line exits 2."""
