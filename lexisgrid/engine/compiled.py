"""Loops that Numba compiles. The only module that knows Numba."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function at its first call, and keep the machine code on disk if that is possible.

    Numba is slow to import, so that waits for the first call too. One compiled function
    therefore cannot call another. Each new combination of dtypes is compiled anew, which takes
    a second: callers convert their arrays to fixed ones.
    """

    @cache
    def machine_code() -> Any:
        import numba

        options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no folder can hold the cache
            return numba.njit(**options)(function)

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        result: Result = machine_code()(*arguments, **keywords)
        return result

    return call
