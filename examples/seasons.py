"""A seasonal term: monthly deaths as a trend over the years plus a cycle of the months."""

import numpy as np
import pandas as pd

import lexisgrid as lg


def main(picture="seasons.png"):
    months = pd.MultiIndex.from_product([range(2000, 2020), range(1, 13)], names=["year", "month"])
    frame = months.to_frame(index=False).assign(exposure=50_000 / 12)
    winter = 0.2 * np.cos(2 * np.pi * (frame.month - 1) / 12)
    truth = 0.012 * np.exp(winter - 0.015 * (frame.year - 2000))
    frame["events"] = np.random.default_rng(0).poisson(truth * frame.exposure)

    table = lg.from_counts(frame, period="year", by="month")
    terms = [
        lg.Term("period", lg.Ridge(order=2)),
        lg.Term("month", lg.Ridge(order=2), cyclic=True),  # December is followed by January
    ]
    fit = lg.fit(table, terms=terms)
    print(np.exp(fit.month_effect).to_series().round(2))
    lg.plot(fit, "terms").savefig(picture)
    return fit, winter[:12].to_numpy()


if __name__ == "__main__":
    main()
