"""The progress bar of long work."""

from typing import Any


def progress_bar(description: str, shown: bool | None, total: int | None = None) -> Any:
    """A tqdm bar. With `shown` None it appears at a terminal only, once a second has passed."""
    from tqdm import tqdm

    disable = None if shown is None else not shown
    delay = 0 if shown else 1
    return tqdm(
        desc=description, total=total, unit=" fits", disable=disable, delay=delay, leave=False
    )
