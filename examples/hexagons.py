"""Mortality of people with diabetes, on hexagons: a discretisation that the library lacks."""

import matplotlib.pyplot as plt
import numpy as np

import lexisgrid as lg


def hexagons(periods, ages, radius):
    """The vertices of regular hexagons that cover these ranges, as (period, age)."""
    angles = np.radians(np.arange(30, 390, 60))
    outline = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    width, height = np.sqrt(3) * radius, 1.5 * radius
    return [
        outline + np.array([period, age])
        for row, age in enumerate(np.arange(ages[0], ages[1] + height, height))
        for period in np.arange(periods[0] - row % 2 * width / 2, periods[1] + width / 2, width)
    ]


def main(picture="hexagons.png"):
    frame = lg.datasets.dm_late().query("dox > dodm")
    records = lg.Records(frame, birth="dobth", entry="dodm", exit="dox", event="dodth")
    grid = lg.Polygons(hexagons((1995, 2010), (0, 110), radius=2), plane=("period", "age"))
    table = lg.tabulate(records, grid)

    segmented, smooth = lg.fit(table), lg.fit(table, lg.Ridge(order=2))
    print(lg.segments(segmented)[["age_from", "age_to", "cells", "events", "hazard"]])

    figure, (left, right) = plt.subplots(1, 2, figsize=(7, 9), layout="constrained")
    lg.plot(segmented, ax=left)
    lg.plot(smooth, ax=right)
    figure.savefig(picture)
    return segmented, smooth


if __name__ == "__main__":
    main()
