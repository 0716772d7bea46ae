"""Errors that are shown to the user as a sentence, without a traceback."""


class DdotdError(Exception):
    """An expected failure. Its message is written for the user, and needs nothing added."""


class InputError(DdotdError, ValueError):
    """Bad input or configuration. The message names the place and the remedy."""
