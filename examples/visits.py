"""A cohort seen every few years: what is lost by treating death as censoring."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import lexisgrid as lg

# Each hazard is Gompertz's: its value at age 80, and its growth in a year.
HAZARDS = {"01": (0.02, 0.12), "02": (0.03, 0.09), "12": (0.2, 0.05)}
# The log hazard ratios of schooling for illness, and of being a man for both deaths.
SCHOOL, MALE = -0.5, 0.5
VISITS = {"entry": "entry", "left": "left", "right": "right"}
STATES = {**VISITS, "ill": "ill", "exit": "exit", "dead": "dead"}


def true_hazard(transition, age):
    level, growth = HAZARDS[transition]
    return level * np.exp(growth * (age - 80))


def simulate_visits(n, seed=0, gap=4, years=20):
    """People who enter healthy at 65 to 80, and are examined every `gap` years while they live."""
    rng = np.random.default_rng(seed)
    school, male = rng.integers(2, size=(2, n))
    entry = rng.uniform(65, 80, n)

    def next_event(transition, age, effect):
        growth, now = HAZARDS[transition][1], true_hazard(transition, age) * np.exp(effect)
        return age + np.log1p(rng.exponential(size=n) * growth / now) / growth

    onset, death = next_event("01", entry, SCHOOL * school), next_event("02", entry, MALE * male)
    death = np.where(onset < death, next_event("12", onset, MALE * male), death)
    followed = np.minimum(death - entry, years)
    healthy = gap * np.floor(np.minimum(onset - entry, followed) / gap)
    ill = healthy + gap <= followed
    return pd.DataFrame(
        {
            "entry": entry,
            "left": entry + healthy,
            "right": np.where(ill, entry + (healthy + gap), np.nan),
            "ill": ill,
            "exit": entry + followed,
            "dead": followed < years,
            "school": school,
            "male": male,
        }
    )


def main(picture="visits.png"):
    frame = simulate_visits(2000)
    naive = lg.spline_hazard(frame, "school", event="ill", **VISITS)
    fit = lg.illness_death(frame, {"01": "school", "02": "male", "12": "male"}, **STATES)
    print(lg.ratios(fit).round(3))

    women = pd.DataFrame({"school": [0, 1], "male": 0}, index=["no school", "school"])
    states = lg.state_probabilities(fit, women, start=70)
    print(lg.summary(states))

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
    lg.plot(fit.sel(transition="01"), ax=left)
    left.plot(naive.time, naive.hazard, label="Death as censoring")
    left.plot(fit.time, true_hazard("01", fit.time), "k:", label="Truth")
    left.lines[0].set_label("Illness-death model")
    left.legend(frameon=False)
    lg.plot(states.sel(profile=["no school"]), ax=right)
    figure.savefig(picture)
    return fit, naive


if __name__ == "__main__":
    main()
