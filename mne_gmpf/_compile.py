"""Compile a kernel with Numba, with a cache on disk wherever one can be kept."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, overload

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

_DEFAULTS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


class _OptionalCache(FunctionCache):
    """Numba's cache, for which a failing disk costs only the time to compile."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            # The index is written first, and may now point to an older version's code
            with suppress(OSError):
                os.unlink(self._cache_file._index_path)


@overload
def compiled(function: Function, /) -> Function: ...
@overload
def compiled(**options: Any) -> Callable[[Function], Function]: ...
def compiled(function: Any = None, /, **options: Any) -> Any:
    """Compile a function: ``@compiled``, or ``@compiled(fastmath=True)``.

    This is ``numba.njit`` with a cache, without the GIL, and with NumPy's rules for
    division by zero. The options are those of ``numba.njit``.
    """
    if function is None:
        return partial(compiled, **options)
    wants_cache = options.pop("cache", True)
    kernel: Any = numba.njit(**(_DEFAULTS | options))(function)
    if wants_cache and kernel is not function:  # the same under NUMBA_DISABLE_JIT
        # Numba raises RuntimeError if it can write to none of its cache folders
        with suppress(RuntimeError, OSError):
            kernel._cache = _OptionalCache(function)
    return kernel
