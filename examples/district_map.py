"""A map of districts by age: find the region whose risk is raised from the age of 60."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.spatial import Delaunay

import lexisgrid as lg


def main(picture="district_map.png"):
    rng = np.random.default_rng(0)
    towns = rng.random((200, 2))
    neighbours = [
        (a, b) for i, j, k in Delaunay(towns).simplices for a, b in [(i, j), (j, k), (k, i)]
    ]
    graph = lg.Graph(neighbours, dim="district")

    ages = np.array([40, 50, 60, 70])
    raised = (np.hypot(*(towns - 0.4).T) < 0.25)[:, None] & (ages >= 60)
    events = rng.poisson(5000 * np.where(raised, 0.012, 0.005))
    table = xr.Dataset(
        {"events": (("district", "age"), events), "exposure": 5000.0},
        coords={"district": range(200), "age": ages},
    )

    fit = lg.fit(table, graph=graph)  # the map and the ages form one graph
    print(lg.segments(fit)[["segment", "age_from", "age_to", "cells", "hazard"]])

    figure, ax = plt.subplots(layout="constrained")
    dots = ax.scatter(*towns.T, c=1000 * fit.hazard.sel(age=60))
    figure.colorbar(dots, label="Hazard per 1,000 at ages 60-69")
    figure.savefig(picture)
    return fit, raised


if __name__ == "__main__":
    main()
