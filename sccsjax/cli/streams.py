"""Standard output and error, which may be closed, full, or unable to encode a label."""

import io
import os
import sys
from typing import TextIO


def prepare() -> None:
    """A character that the terminal lacks is shown as its escape, so that different labels stay different."""
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8", errors="replace"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def tell(message: str) -> None:
    """On standard error. A result is not lost because a message about it cannot be written."""
    try:
        print(message, file=sys.stderr, flush=True)
    except OSError:
        discard(sys.stderr)


def discard(stream: TextIO) -> None:
    """What is left in a stream that has failed. Python would complain again when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
