"""Keeps what the user's Python code prints, so that a call's words of error can be read."""

from collections import deque
from typing import Any, TextIO

PRINTED: deque[str] = deque(maxlen=2000)
"""The latest pieces of text that went through an `Echo` of this process."""


class Echo:
    """Stands in for a standard stream, and passes everything on to it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        written = self._stream.write(text)
        PRINTED.append(text)
        return written

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
