"""Mortality of people with diabetes by age and by time since diagnosis, as a sum of terms."""

import matplotlib.pyplot as plt

import lexisgrid as lg


def main(picture="duration.png"):
    frame = lg.datasets.dm_late().query("dox > dodm")
    # Duration is counted from the onset, which by default is the entry: here, the diagnosis.
    records = lg.Records(frame, birth="dobth", entry="dodm", exit="dox", event="dodth")
    grid = lg.Rectangles(age=range(0, 111, 2), duration=[0, 0.25, 0.5, *range(1, 16)])
    terms = [lg.Term("age", lg.Ridge(order=2)), lg.Term("duration", lg.Ridge(order=1))]
    fit = lg.fit(records, grid=grid, terms=terms, covariates="sex")
    print(lg.ratios(fit))

    figure, axes = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
    lg.plot(fit, "terms", ax=axes[:2])
    # These curves follow people from their diagnosis, as they age.
    lg.plot(lg.survival(fit).sel(sex="M", age=[55, 65, 75]), ax=axes[2])
    figure.savefig(picture)
    return fit


if __name__ == "__main__":
    main()
