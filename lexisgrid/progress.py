"""What a waiting user is shown, and a way to shorten the wait for imports and compiling."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# So many new objects come only from importing or compiling.
MANY_OBJECTS = 10_000


def progress_bar(description: str, shown: bool | None, total: int | None = None) -> Any:
    """A tqdm bar. With `shown` None it appears at a terminal only, once a second has passed."""
    from tqdm import tqdm

    disable = None if shown is None else not shown
    delay = 0 if shown else 1
    return tqdm(
        desc=description, total=total, unit=" fits", disable=disable, delay=delay, leave=False
    )


def tell_terminal(message: str) -> None:
    """Print a line to the standard error, if a person at a terminal is there to read it."""
    if sys.stderr is not None and sys.stderr.isatty():
        from tqdm import tqdm

        tqdm.write(message, sys.stderr)  # above any bar


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Imports and compiling make many lasting objects, which the collector would search in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            if gc.get_count()[0] > MANY_OBJECTS and not gc.get_freeze_count():
                gc.freeze()  # with the next line, this counts them as old without a search
                gc.unfreeze()
            gc.enable()
