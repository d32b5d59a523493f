"""The one exception that is meant for users."""


class GinkakuError(Exception):
    """Bad input or a failed step. The message names the cause, and commands print it without a traceback."""


class AnalysisError(GinkakuError):
    """A user's own analysis is at fault, so another try would fail too."""

    def __init__(self, message: str, trace: str = "") -> None:
        super().__init__(message)
        self.trace = trace
