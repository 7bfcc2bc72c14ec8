"""Air pollution and mortality: its long-term effect over a map, and its effect from day to day."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import lexisgrid as lg

SIDE = 12


def cohort(rng, raised, people=30_000):
    """Ten years of follow-up. Pollution has a ratio of 1.2, and the raised districts one of 1.8."""
    district = rng.integers(SIDE**2, size=people)
    pm25, smoker = rng.normal(12, 3, SIDE**2)[district], rng.random(people) < 0.25
    ratio = 1.2 ** (pm25 / 10) * np.where(smoker, 2, 1) * np.where(raised[district], 1.8, 1)
    entry = rng.uniform(60, 80, people)
    death = 10 * np.log(np.exp(entry / 10) + rng.exponential(5000 / ratio))  # Gompertz's law
    return pd.DataFrame(
        {"district": district, "pm25": pm25, "smoker": smoker, "entry": entry}
        | {"exit": np.minimum(death, entry + 10), "dead": death < entry + 10}
    )


def main(picture="air_pollution.png"):
    rng, cells = np.random.default_rng(0), np.arange(SIDE**2).reshape(SIDE, SIDE)
    across = [(cell, cell + 1) for cell in cells[:, :-1].ravel()]
    graph = lg.Graph(across + [(cell, cell + SIDE) for cell in cells[:-1].ravel()])
    raised = (np.hypot(cells // SIDE - 4, cells % SIDE - 7) < 3).ravel()
    people = cohort(rng, raised)

    figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    for ax, penalty in zip(axes, [lg.Ridge(), lg.AdaptiveRidge()], strict=True):
        frailty = lg.Frailty("district", graph=graph, penalty=penalty)
        fit = lg.cox(people, "I(pm25 / 10) + smoker", event="dead", entry="entry", frailty=frailty)
        image = ax.imshow(fit.frailty.values.reshape(SIDE, SIDE), vmin=0.7, vmax=1.7)
        ax.set(title=type(penalty).__name__, xticks=[], yticks=[])
    figure.colorbar(image, ax=axes, label="Frailty")
    figure.savefig(picture)
    print(lg.ratios(fit).to_string())

    # Yesterday's pollution raises deaths by 2% for each 10 units, beside a season that is matched.
    days = pd.DataFrame({"date": pd.date_range("2010", "2019-12-31")})
    winter = np.cos(2 * np.pi * days.date.dt.day_of_year / 365)
    days["pm10"] = rng.gamma(6, 5 + winter)
    days["deaths"] = rng.poisson(100 * 1.1**winter * 1.02 ** (days.pm10.shift().bfill() / 10))
    formula = "I(pm10 / 10) + I(pm10_lag1 / 10)"
    daily = lg.case_crossover(days, formula, events="deaths", lags={"pm10": 1})
    print(lg.ratios(daily).to_string())
    return fit, raised, daily


if __name__ == "__main__":
    main()
