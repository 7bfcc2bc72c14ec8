"""Loops that Numba compiles. The only module that knows Numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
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


_signatures: dict[Any, Any] = {}


@contextmanager
def _remembering_signatures() -> Iterator[None]:
    """Let Numba look up the type of `a + b`, `a[i]` and so on only once for each kind of operand.

    It otherwise tries dozens of templates at each use and in each pass, which is a quarter of its
    time. The machine code is the same, and under its lock no other program's code is compiled.
    """
    from numba.core.compiler_lock import global_compiler_lock
    from numba.types import Function

    def remembered(function: Any, context: Any, operands: Any, keywords: Any) -> Any:
        key = function, context, tuple(operands), tuple(dict(keywords).items())
        if key not in _signatures:
            _signatures[key] = super(Function, function).get_call_type(context, operands, keywords)
        return _signatures[key]

    with global_compiler_lock:
        Function.get_call_type = remembered
        try:
            yield
        finally:
            del Function.get_call_type


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function at its first call, and keep the machine code on disk if that is possible.

    Numba is slow to import, so that waits for the first call too. One compiled function
    therefore cannot call another. A user's first run waits for every loop that it needs, so:

    - Callers convert their arrays to fixed dtypes, as each new combination is compiled anew.
    - Callers make the arrays, and a loop that makes or returns one does not compile. The code then
      counts no references to them, which would be half of all that there is to compile.
    """

    @cache
    def machine_code() -> Any:
        import numba

        # These options leave out what only new arrays, array expressions and C callers need.
        options: Any = {"_nrt": False, "no_rewrites": True, "no_cfunc_wrapper": True}
        loop: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
        loop.compile = _remembering_signatures()(loop.compile)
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
