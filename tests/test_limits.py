import tracemalloc

import numpy as np
import pytest
import xarray as xr

import lexisgrid as lg
from lexisgrid.limits import check_draws


def vast_table():
    ones = ("age", "period"), np.broadcast_to(1.0, (10_000, 10_000))
    coords = {"age": np.arange(10_000), "period": np.arange(10_000)}
    return xr.Dataset({"events": ones, "exposure": ones}, coords)


REFUSED = {
    "breaks": lambda: lg.Rectangles(age=range(10**15)),
    "rectangles": lambda: lg.Rectangles(age=range(101), period=range(19500101, 20200101)),
    "triangles": lambda: lg.Triangles(age=range(5000), period=range(5000)),
    "fit": lambda: lg.fit(vast_table()),
    "apc": lambda: lg.apc(vast_table()),
    "draws": lambda: check_draws(10**9, 1),
    "drawn values": lambda: check_draws(10_000, 10**6),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_comes_before_the_memory_is_taken(name):
    tracemalloc.start()
    try:
        with pytest.raises(lg.LexisGridError, match="limit"):
            REFUSED[name]()
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
