"""Failures that are told to the user as a sentence, without a traceback."""


class DdotdError(Exception):
    """A failure whose message is complete as it stands."""


class InputError(DdotdError, ValueError):
    """Bad input or configuration. The message names the place and the remedy."""
