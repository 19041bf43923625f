"""Process-wide settings, held for the length of a call that may overlap others."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock

import mne
import scipy.linalg  # noqa: F401  loads SciPy's own BLAS, for the controller to find
from mne.utils import logger
from threadpoolctl import ThreadpoolController

from .._typing import Verbose

_lock = Lock()
_levels: dict[object, int] = {}  # of the open scopes that set one, oldest first
_level_scopes: set[object] = set()
_thread_scopes: set[object] = set()
_original_limits = ExitStack()
_ORIGINAL = object()  # the key of the level before any scope


@contextmanager
def log_level(level: Verbose) -> Iterator[None]:
    """Set MNE's log level, or keep it if `level` is None.

    MNE has one level for all threads. The newest open scope decides it, and the last
    to close restores it, whatever the `verbose` of MNE's functions did in between.
    """
    scope = object()
    with _lock:
        before = logger.level
        if level is not None:
            mne.set_log_level(level)
        if not _level_scopes:
            _levels.clear()
            _levels[_ORIGINAL] = before
        if level is not None:
            _levels[scope] = logger.level
        _level_scopes.add(scope)
    try:
        yield
    finally:
        with _lock:
            _level_scopes.remove(scope)
            _levels.pop(scope, None)
            logger.setLevel(next(reversed(_levels.values())))


@contextmanager
def single_thread() -> Iterator[None]:
    """Hold BLAS to one thread: faster on small arrays, and rounding stays the same."""
    scope = object()
    with _lock:
        if not _thread_scopes:
            limits = _controller().limit(limits=1, user_api="blas")
            _original_limits.enter_context(limits)
        _thread_scopes.add(scope)
    try:
        yield
    finally:
        with _lock:
            _thread_scopes.remove(scope)
            if not _thread_scopes:
                _original_limits.close()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
