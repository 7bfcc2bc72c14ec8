"""Events between visits: how well the exact likelihood recovers a step, and what it costs."""

import numpy as np
import pandas as pd

import lexisgrid as lg
from benchmarks.common import best_time, print_table

GRID = lg.Rectangles(age=range(40, 87), cohort=range(1925, 1952))
LOW, HIGH, STEP = 0.005, 0.015, 60


def cohort(hazard, people, seed, gap=4.0):
    """People who enter at 40 to 44, and are seen every `gap` years until 86 at the latest.

    `hazard(age, cohort)` is constant in each year of age. `onset` is the true date of the event.
    """
    rng = np.random.default_rng(seed)
    birth, entry = rng.uniform(1925, 1951, people), rng.uniform(40, 40 + gap, people)
    waiting, onset = rng.exponential(size=people), np.full(people, np.inf)
    for age in range(40, 86):
        rate, start = hazard(age + 0.5, birth), np.clip(entry, age, age + 1)
        now = np.isinf(onset) & (waiting < rate * (age + 1 - start))
        onset = np.where(now, start + waiting / rate, onset)
        waiting -= rate * (age + 1 - start)
    last = entry + gap * np.floor((86 - entry) / gap)
    event = onset <= last
    left = entry + gap * np.floor((np.minimum(onset, last) - entry) / gap)
    ages = {"entry": entry, "left": left, "exit": np.where(event, left + gap, last)}
    ages["onset"] = np.minimum(onset, last)
    return pd.DataFrame({name: birth + age for name, age in ages.items()}).assign(
        birth=birth, event=event
    )


def step(age, cohort):
    """A hazard that triples at one age."""
    return LOW + (HIGH - LOW) * (age >= STEP) + 0 * cohort


def wave(age, cohort):
    """A hazard that rises in waves with age, and slowly with the year of birth."""
    return 0.004 * np.exp(
        0.04 * (age - 40) + 0.3 * np.sin(age / 4) + 0.01 * (np.floor(cohort) - 1938)
    )


def records(frame, **columns):
    return lg.Records(frame, "birth", "entry", **{"exit": "exit"} | columns)


def truth_of(hazard, fit):
    return hazard(fit.age + 0.5, fit.cohort + 0.5)


def recovery(fit):
    """The segments, the share of cells within 5% of the truth, and the hazards around the step."""
    close = abs(fit.hazard / truth_of(step, fit) - 1) < 0.05
    around = fit.hazard.sel(age=[STEP - 1, STEP]).median("cohort")
    return [int(fit.segment.max()) + 1, float(close.mean()), *around.values]


def coverage(frame, **columns):
    """The share of cells whose 95% interval holds a smooth truth."""
    fit = lg.fit(records(frame, **columns), lg.Ridge(order=2), grid=GRID)
    truth = truth_of(wave, fit)
    return float(((fit.hazard_lower < truth) & (truth < fit.hazard_upper)).mean())


def main():
    ways = {"exact likelihood": {"left": "left"}, "dated at the visit": {}}
    frames = [cohort(step, 100_000, seed) for seed in range(10, 15)]
    rows = [
        [name, *np.median([recovery(lg.fit(records(x, **own), grid=GRID)) for x in frames], axis=0)]
        for name, own in ways.items()
    ]
    print_table(["A step at 60", "Segments", "Within 5%", "At 59", "At 60"], rows)

    frames = [cohort(wave, 20_000, seed) for seed in range(10, 30)]
    rows = [[name, np.mean([coverage(x, **own) for x in frames])] for name, own in ways.items()]
    print_table(["A smooth truth", "Coverage"], rows)

    frame, rows = cohort(step, 100_000, 10), []
    penalties = {"AdaptiveRidge()": lg.AdaptiveRidge(), "Ridge(order=2)": lg.Ridge(order=2)}
    for name, penalty in penalties.items():
        censored, plain = (
            best_time(
                lambda left=left, own=penalty: lg.fit(records(frame, left=left), own, grid=GRID)
            )[0]
            for left in ("left", "exit")
        )
        rows.append([name, censored, plain, censored / plain])
    print_table(["100,000 people", "Between visits, s", "Dated, s", "Ratio"], rows)
