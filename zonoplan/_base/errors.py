"""The error that every package raises for bad input."""


class InputError(ValueError):
    """A file or an argument is wrong. The message names the file, the place and the remedy."""
