"""Mortality after a diagnosis of diabetes: from records to survival curves with bands."""

import matplotlib.pyplot as plt
import numpy as np

import lexisgrid as lg


def main(picture="diabetes.png", draws=200, width=2, n_jobs=-1):
    frame = lg.datasets.dm_late()
    records = lg.Records(frame, birth="dobth", entry="dodm", exit="dox", event="dead")
    grid = lg.Rectangles(age=np.arange(40, 101, width), cohort=np.arange(1900, 1971, width))
    ensemble = lg.bootstrap(records, grid=grid, draws=draws, n_jobs=n_jobs)
    surfaces = {
        "Raw rates": lg.tabulate(records, grid),
        "Ridge, by cross-validation": lg.fit(records, "ridge", grid=grid, select="cv"),
        "Adaptive ridge, by EBIC": lg.fit(records, grid=grid),
        "The ensemble's median": ensemble,
    }
    # Follow-up ran from 1995 to 2009, in which these cohorts passed from 70 to 80.
    curves = lg.survival(ensemble.sel(age=slice(70, 79), cohort=slice(1924, 1930)))

    figure, axes = plt.subplots(2, 3, figsize=(16, 9), layout="constrained")
    for ax, (title, surface) in zip(axes.flat, surfaces.items(), strict=False):
        lg.plot(surface, ax=ax, plane=("period", "cohort"))
        ax.set_title(title)
    lg.plot(ensemble, "borders", ax=axes[1, 1], plane=("period", "cohort"))
    lg.plot(curves.isel(cohort=[0, -1]), ax=axes[1, 2])
    figure.savefig(picture)
    print(lg.summary(curves.sel(age=80)))
    return curves


if __name__ == "__main__":
    main()
