"""Keeping the warnings that are logged, so that they can be stored with a result."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


class _Keeper(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.texts: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.texts.append(record.getMessage().removeprefix("warning: "))


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """Give a list that takes the text of each warning that is logged within the block."""
    log, keeper = logging.getLogger("ginkaku"), _Keeper()
    log.addHandler(keeper)
    try:
        yield keeper.texts
    finally:
        log.removeHandler(keeper)
