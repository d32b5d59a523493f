"""The one exception that is meant for users."""


class GinkakuError(Exception):
    """Bad input or a failed step. The message names the cause, and commands print it without a traceback."""
