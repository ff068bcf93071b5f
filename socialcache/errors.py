"""The error that the command line shows as one line."""


class InputError(ValueError):
    """A file, argument or setting that its user must correct. The message names the cause."""
