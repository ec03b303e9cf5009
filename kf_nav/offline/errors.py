"""The one error that a user's files and flags can cause."""


class InputError(ValueError):
    """A recording, a setting or an output path cannot be used. The message names the cause."""
