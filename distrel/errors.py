"""The errors that distrel reports to its users."""


class DistrelError(Exception):
    """A campaign cannot go on. The message names the cause and the fix."""


class InputError(DistrelError, ValueError):
    """A job, profile, table or option is wrong. The message names the file, the key and the fix."""
