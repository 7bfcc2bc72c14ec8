"""Numba's compiler, without work that it would repeat. This shortens a user's first run.

Both savings replace a method that Numba does not document, so a new release of it may need a change
here. The loops work without them: leave out `pipeline_class` in `compiled`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.compiler import Compiler
from numba.core.types import Function

_signatures: dict[Any, Any] = {}


class QuickCompiler(Compiler):  # type: ignore[misc]
    """A `pipeline_class` for loops that count no references."""

    def compile_extra(self, function: Any) -> Any:
        """Compile one function. Numba holds its lock meanwhile, so no other code is affected."""
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        # LLVM optimises the whole module later. A first round for each of its functions only
        # helps to remove the counting of references.
        library._optimize_functions = _only_lay_out(self.state.targetctx)
        self.state.library = library
        with _remembering_signatures():
            return super().compile_extra(function)


def _only_lay_out(context: Any) -> Any:
    return lambda module: setattr(module, "data_layout", str(context.target_data))


@contextmanager
def _remembering_signatures() -> Iterator[None]:
    """Look up the type of `a + b`, `a[i]` and so on only once for each kind of operand.

    Numba otherwise tries dozens of templates at each use and in each pass, which takes a quarter
    of its time.
    """
    look_up = Function.get_call_type

    def remembered(function: Any, context: Any, operands: Any, keywords: Any) -> Any:
        key = function, context, tuple(operands), tuple(dict(keywords).items())
        if key not in _signatures:
            _signatures[key] = look_up(function, context, operands, keywords)
        return _signatures[key]

    Function.get_call_type = remembered  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        Function.get_call_type = look_up  # type: ignore[method-assign]
