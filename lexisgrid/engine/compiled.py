"""Loops that Numba compiles, at their first call."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from lexisgrid.progress import tell_terminal, without_garbage_collection

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _SpareCache:
    """Numba's cache on disk, of which no failure stops a fit. A full disk leaves empty files."""

    def __init__(self, cache: Any) -> None:
        self.cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self.cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            code = self.cache.load_overload(*arguments)
        except Exception:  # a damaged pickle raises errors of every class
            with suppress(OSError):
                self.cache.flush()  # so that the new code can be saved
            code = None
        if code is None:
            _announce(is_kept=True)
        return code

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            self.cache.save_overload(*arguments)


@cache
def _announce(is_kept: bool) -> None:
    """Say once why nothing seems to happen."""
    later = (
        "Later runs do not wait for them."
        if is_kept
        else "To keep them for later runs, set NUMBA_CACHE_DIR to a folder that can be written."
    )
    tell_terminal(f"lexisgrid is compiling its inner loops, which takes some seconds. {later}")


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function at its first call, and keep the machine code on disk if that is possible.

    Numba is slow to import, so that waits for the first call too. One compiled function
    therefore cannot call another. A user's first run waits for every loop that it needs, so:

    - Callers convert their arrays to fixed dtypes, as each new combination is compiled anew.
    - Callers make the arrays, and a loop that makes one does not compile. The code then counts no
      references to them. Each way of making one would take as long to compile as a short loop.
    - Loops are few and short: each `for` and `if` adds to the wait.
    """

    @cache
    def machine_code() -> Any:
        import numba

        from lexisgrid.engine.quick_compiler import QuickCompiler

        # These options leave out what only new arrays, array expressions and C callers need.
        options: Any = {"_nrt": False, "no_rewrites": True, "no_cfunc_wrapper": True}
        options |= {"nogil": True, "error_model": "numpy", "pipeline_class": QuickCompiler}
        loop: Any = numba.njit(**options)(function)
        try:
            loop.enable_caching()
            loop._cache = _SpareCache(loop._cache)
        except (RuntimeError, OSError, AttributeError):  # no folder can hold the cache
            _announce(is_kept=False)
        return loop

    is_first_call = True

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        nonlocal is_first_call
        if is_first_call:
            is_first_call = False
            with without_garbage_collection():
                return call(*arguments, **keywords)
        result: Result = machine_code()(*arguments, **keywords)
        return result

    return call
