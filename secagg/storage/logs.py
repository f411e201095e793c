"""Structured logs: one JSON object a line. Fields are names, rounds and reasons, never values."""

import json
import logging
import sys
from datetime import UTC, datetime

_logger = logging.getLogger("secagg")
_logger.addHandler(logging.NullHandler())


def log(event: str, level: int = logging.INFO, **fields: str | int) -> None:
    """Record that something happened."""
    if not _logger.isEnabledFor(level):
        return
    time = datetime.now(UTC).isoformat(timespec="milliseconds")
    record = {"time": time, "level": logging.getLevelName(level).lower(), "event": event}
    _logger.log(level, "%s", json.dumps(record | fields))


def log_to_stderr() -> None:
    """Show the log, as a deployed party does."""
    _logger.addHandler(logging.StreamHandler(sys.stderr))
    _logger.setLevel(logging.INFO)
