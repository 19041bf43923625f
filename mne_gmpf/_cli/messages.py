"""What a command says besides its tables: one line each, and again in the report."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

import mne

from .text import printable


class Messages(logging.Handler):
    """Prints notes and warnings, ours and MNE's, once each, and keeps them."""

    def __init__(self) -> None:
        super().__init__()
        self._notes: list[str] = []
        self._warnings: dict[str, list[str]] = {}  # with the conditions they came from
        self._condition: str | None = None

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take over Python's warnings and MNE's log."""
        logger = mne.utils.logger
        handlers, logger.handlers = logger.handlers, [self]
        try:
            # MNE gives no warning at a level above "warning"
            with warnings.catch_warnings(), mne.use_log_level("warning"):
                warnings.simplefilter("always", RuntimeWarning)
                warnings.simplefilter("always", UserWarning)
                warnings.showwarning = self._show_warning
                yield
        finally:
            logger.handlers = handlers

    @contextmanager
    def about(self, condition: str) -> Iterator[None]:
        """Put the warnings that arise down to `condition`."""
        self._condition = condition
        try:
            yield
        finally:
            self._condition = None

    def note(self, text: str) -> None:
        """Say what is being done that the user did not ask for."""
        if (text := printable(text.strip())) not in self._notes:
            self._notes.append(text)
            print(text, flush=True)

    def warn(self, text: str) -> None:
        """Say why a result may be wrong."""
        if (text := printable(text.strip())) not in self._warnings:
            self._warnings[text] = []
            print(f"mne-gmpf: warning: {text}", file=sys.stderr, flush=True)
        if self._condition and self._condition not in self._warnings[text]:
            self._warnings[text].append(self._condition)

    def emit(self, record: logging.LogRecord) -> None:
        """Take a line of MNE's log."""
        say = self.warn if record.levelno >= logging.WARNING else self.note
        say(record.getMessage())

    def html(self) -> dict[str, str]:
        """List the warnings and the notes, each under its title, if there are any."""
        warned = [
            f"{', '.join(conditions)}: {text}" if conditions else text
            for text, conditions in self._warnings.items()
        ]
        return {
            title: f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"
            for title, lines in dict(Warnings=warned, Notes=self._notes).items()
            if lines
        }

    def _show_warning(self, message: Warning | str, *args: Any, **kwargs: Any) -> None:
        self.warn(str(message))
