"""The one kind of error that reaches the user."""


class SnifferError(Exception):
    """Something could not be done. The message is one line: the cause, and what to do."""
