"""Checks of arguments. Each message names the cause and the cure."""

import inspect
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array, Seed

MAX_DIPOLES, MIN_PARTICLES, MAX_PARTICLES = 20, 10, 100_000
MAX_VALUES = 200_000_000  # in any one array whose size the user controls

_PACKAGE = __name__.partition(".")[0]
_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)
_T = TypeVar("_T")


class NoDataError(ValueError):
    """A recording has no trial, or nothing but zeros."""


def warn(message: str) -> None:
    """Warn at any log level: these warnings mean that a result may be wrong."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    for messages in _collectors.get():
        if message not in messages:
            messages.append(message)
    warnings.warn(message, RuntimeWarning, stacklevel=_user_level())


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """List, once each, the messages that `warn` gives in this thread meanwhile."""
    messages: list[str] = []
    token = _collectors.set((*_collectors.get(), messages))
    try:
        yield messages
    finally:
        _collectors.reset(token)


@contextmanager
def hold_warnings() -> Iterator[list[str]]:
    """List the messages instead of giving them, for work whose outcome is cached."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


class Each(NamedTuple, Generic[_T]):
    """What a check gave for each recording, and its warnings about each."""

    outcomes: list[_T]
    warnings: list[list[str]]


def for_each(
    labels: Sequence[str | None], check: Callable[..., _T], *items: Iterable[Any]
) -> Each[_T]:
    """Check each recording. Errors and warnings name it, unless its label is None.

    Warnings that differ only in their numbers are given once.
    """
    each, alike = Each[_T]([], []), dict[str, list[tuple[str | None, str]]]()
    for label, *arguments in zip(labels, *items, strict=True):
        try:
            with hold_warnings() as said:
                each.outcomes.append(check(*arguments))
        except (ValueError, TypeError, OSError) as error:
            if label is not None:
                raise _plain(error)(f"In {label}: {error}") from error
            raise
        each.warnings.append(said)
        for message in said:
            key = message if label is None else re.sub(r"[-\d.]+", "", message)
            alike.setdefault(key, []).append((label, message))
    for (label, message), *others in alike.values():
        more = list(dict.fromkeys(str(x) for x, _ in others if x != label))
        also = f" (and likewise in {listing(more)})" if more else ""
        warn(message if label is None else f"In {label}{also}: {message}")
    return each


def _plain(error: Exception) -> type[Exception]:
    """Find the nearest class of `error` that takes a message alone."""
    kinds = FileNotFoundError, OSError, TypeError, ValueError
    return next(kind for kind in kinds if isinstance(error, kind))


def _user_level() -> int:
    """Count the frames from `warn` to the call that entered the package."""
    frame, level, outermost = inspect.currentframe(), 0, 1
    while frame is not None:
        ours = str(frame.f_globals.get("__name__")).partition(".")[0] == _PACKAGE
        # MNE's verbose decorator wraps a function in generated code
        wrapper = frame.f_code.co_filename.startswith("<decorator-gen")
        if ours or (wrapper and level == outermost + 1):
            outermost = level
        frame, level = frame.f_back, level + 1
    return outermost + 1


def listing(names: Sequence[str]) -> str:
    """Name the first few of `names`."""
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return ", ".join(map(str, names[:5])) + more


def marked(names: Sequence[str], mask: ArrayLike) -> str:
    """Name the first few of `names` at which `mask` holds."""
    return listing([names[k] for k in np.flatnonzero(mask).tolist()])


def check_type(value: Any, kind: Any, name: str, expected: str, cure: str = "") -> None:
    """Require an instance of `kind`."""
    if not isinstance(value, kind):
        found = type(value).__name__
        raise TypeError(f"{name} must be {expected}, got {found}. {cure}".strip())


def check_option(value: Any, options: Collection[Any], name: str) -> None:
    """Require one of `options`."""
    if not isinstance(value, str | Integral) or value not in options:
        allowed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {allowed}, got {value!r}.")


def check_integer(value: Any, name: str, low: int, high: int) -> int:
    """Require an integer from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low} to {high}, got {value}.")
    return int(value)


def check_number(
    value: Any, name: str, above: float = -np.inf, below: float = np.inf
) -> float:
    """Require a finite number between `above` and `below`, both excluded."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    if not above < float(value) < below:
        raise ValueError(f"{name} must lie between {above} and {below}, got {value}.")
    return float(value)


def check_n_jobs(n_jobs: Any) -> None:
    """Require a number of workers as joblib takes it."""
    if n_jobs is not None and check_integer(n_jobs, "n_jobs", -1024, 1024) == 0:
        raise ValueError("n_jobs cannot be 0. Use 1 for one worker, or -1 for all.")


def check_seed(random_state: Seed) -> int:
    """Turn any `random_state` into an integer that reproduces the run."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    expected = "None, an integer, or a NumPy Generator or RandomState"
    check_type(random_state, Integral, "random_state", expected)
    return check_integer(random_state, "random_state", 0, 2**63 - 1)


def check_rank(rank: Any) -> None:
    """Require a rank in one of MNE's forms."""
    expected = "None, 'info', 'full' or a dict such as {'meg': 64}"
    check_type(rank, dict | str | None, "rank", expected)
    if isinstance(rank, str):
        check_option(rank, ("info", "full"), "rank")
    elif rank:
        for kind, value in rank.items():
            check_option(kind, ("meg", "mag", "grad", "eeg"), "A key of rank")
            check_integer(value, f"rank[{kind!r}]", 1, 10_000)


def check_forward(forward: Any) -> None:
    """Require a Forward with a source point."""
    cure = "Pass the forward solution first; mne.read_forward_solution reads a file."
    check_type(forward, mne.Forward, "forward", "an mne.Forward", cure)
    if forward["nsource"] == 0:
        raise ValueError("forward has no source point. Restrict it to a wider region.")


def check_positions(pos: ArrayLike, name: str = "pos") -> Array:
    """Require finite (n, 3) positions in metres."""
    try:
        array = np.asarray(pos, float)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be an array of numbers of shape (n, 3)."
        ) from None
    if array.size == 0 or array.shape == (3,):
        array = array.reshape(-1, 3)
    if array.ndim != 2 or array.shape[1] != 3:
        raise ValueError(f"{name} must have shape (n, 3), got {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or inf. Remove those rows.")
    if (np.abs(array) > 1).any():
        raise ValueError(f"{name} must be in metres. Divide millimetres by 1000.")
    return array


def check_window(
    times: Array, sfreq: float, tmin: Any, tmax: Any, first_name: str = "tmin"
) -> slice:
    """Select the samples from `tmin` to `tmax`, rounding as MNE's crop does."""
    bounds = []
    for name, value, default in ((first_name, tmin, 0), ("tmax", tmax, len(times) - 1)):
        index = default
        if value is not None:
            index = round((check_number(value, name) - times[0]) * sfreq)
            if not -1 <= index <= len(times):
                hint = ""
                if times[0] <= value / 1000 <= times[-1]:
                    hint = " Is it in milliseconds? Divide it by 1000."
                raise ValueError(
                    f"{name}={value} is outside the data, which run from "
                    f"{times[0]:.4g} to {times[-1]:.4g} seconds.{hint}"
                )
        bounds.append(min(max(index, 0), len(times) - 1))
    if bounds[0] > bounds[1]:
        raise ValueError(f"tmin={tmin} is after tmax={tmax}. Swap them.")
    return slice(bounds[0], bounds[1] + 1)


def check_size(n_values: int, what: str, cure: str) -> None:
    """Refuse an array past the limit, before it is allocated."""
    if n_values > MAX_VALUES:
        raise ValueError(
            f"{what} would hold {n_values:,} values; the limit is {MAX_VALUES:,}. "
            + cure
        )


def check_output(fname: Any, overwrite: bool) -> Path:
    """Require a path that may be written."""
    check_type(fname, str | Path, "fname", "a path")
    path = Path(fname).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it.")
    return path
