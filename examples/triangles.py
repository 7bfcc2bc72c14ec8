"""Lung cancer in Danish men, on Lexis triangles: smooth and segmented, side by side."""

import matplotlib.pyplot as plt

import lexisgrid as lg


def main(picture="triangles.png"):
    frame = lg.datasets.lung_dk()
    table = lg.from_counts(frame, events="D", exposure="Y", age="A5", period="P5", cohort="C5")
    smooth = lg.fit(table, lg.Ridge(order=2), overdispersion=True)
    segmented = lg.fit(table, overdispersion=True)

    figure, axes = plt.subplots(1, 3, figsize=(16, 4.4), layout="constrained")
    lg.plot(smooth, ax=axes[0])
    lg.plot(smooth, "residuals", ax=axes[1])
    lg.plot(segmented, ax=axes[2])
    figure.savefig(picture)

    # Triangles add up exactly to any plane: here, to the rates of birth cohorts.
    by_cohort = lg.aggregate(table, ("age", "cohort")).sel(cohort=1903)
    print((1e5 * by_cohort.events / by_cohort.exposure).to_series().round())
    return smooth


if __name__ == "__main__":
    main()
