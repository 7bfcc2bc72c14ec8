"""The figure of the jumps, for ratios to expected counts."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import lexisgrid as lg


def test_the_colours_reach_a_jump_and_name_the_exposure():
    cells = {"age": np.arange(40, 80, 5), "period": np.arange(2000, 2012)}
    means = np.full((8, 1), 1000) * np.where(cells["period"] >= 2006, 1.5, 1)
    events = xr.DataArray(np.random.default_rng(0).poisson(means), cells)
    table = xr.Dataset({"events": events, "exposure": xr.full_like(events, 1000)})
    table.exposure.attrs["long_name"] = "expected events"
    figure = lg.plot(lg.fit(table, model="jumps"))
    assert figure.axes[0].collections[0].norm.vmax > 1.45
    assert figure.axes[3].get_ylabel() == "Observed / expected"
    plt.close(figure)
