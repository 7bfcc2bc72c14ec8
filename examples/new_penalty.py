"""A new penalty, Lq, on a new graph: the weeks of the year, which form a ring."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import lexisgrid as lg


@dataclass(frozen=True)
class Lq(lg.Penalty):
    """κ/2 · Σ |Δ|^q for 0 < q ≤ 1, rounded off within 1e-6 of zero."""

    q: float = 0.5
    fuses = True  # differences reach zero, so the fit has segments

    def cost(self, difference):
        return (difference**2 + 1e-12) ** (self.q / 2)

    def weight(self, difference):
        return self.q / 2 * (difference**2 + 1e-12) ** (self.q / 2 - 1)


def main():
    weeks = np.arange(1, 53)
    winter = (weeks <= 9) | (weeks >= 48)
    deaths = np.random.default_rng(0).poisson(np.where(winter, 300, 200))
    frame = pd.DataFrame({"week": weeks, "events": deaths, "exposure": 20_000})

    ring = lg.Graph(zip(weeks, np.roll(weeks, 1), strict=True), dim="week")
    fit = lg.fit(lg.from_counts(frame, by="week"), Lq(q=0.5), graph=ring)
    print(lg.segments(fit)[["segment", "cells", "hazard", "hazard_lower", "hazard_upper"]])
    return fit, winter


if __name__ == "__main__":
    main()
