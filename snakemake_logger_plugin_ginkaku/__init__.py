"""Snakemake's `--logger ginkaku`, which passes its records on to the console of a campaign.

Snakemake finds this package by its name, and imports it for every workflow. So it imports nothing of GINKAKU.
"""

import logging
import sys
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase


class LogHandler(LogHandlerBase):
    writes_to_stream = has_filter = has_formatter = True
    writes_to_file = needs_rulegraph = False
    console: Any = None  # the Snakefile sets it

    def emit(self, record: logging.LogRecord) -> None:
        if self.console:
            self.console.show(record)
        elif record.levelno >= logging.WARNING:
            print(record.getMessage(), file=sys.stderr)

    def close(self) -> None:
        console, self.console = self.console, None
        if console:
            console.close()
        super().close()
