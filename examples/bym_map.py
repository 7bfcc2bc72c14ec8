"""The disease map of Besag, York and Mollié: a smooth effect of place plus an independent one."""

import numpy as np
import pandas as pd
import shapely

import lexisgrid as lg


def simulated_country(side=15, seed=0):
    """Square districts, whose risk has a hill in the middle and also varies by itself."""
    rng = np.random.default_rng(seed)
    east, north = np.indices((side, side)).reshape(2, -1)
    hill = 0.5 * np.exp(-((east - side / 2) ** 2 + (north - side / 2) ** 2) / 30)
    risk = np.exp(hill + rng.normal(0, 0.2, east.size))
    districts = pd.DataFrame(
        {
            "district": np.arange(east.size),
            "geometry": shapely.box(east, north, east + 1, north + 1),
            "expected": rng.uniform(20, 200, east.size),
        }
    )
    return districts.assign(cases=rng.poisson(districts.expected * risk), risk=risk)


def main(picture="bym.png"):
    districts = simulated_country()
    # A GeoDataFrame, or the path of a GeoJSON file, serves in the same way.
    neighbours = lg.Graph.from_shapes(districts, id="district")
    table = lg.from_counts(districts, events="cases", exposure="expected", by="district")
    terms = [
        lg.Term(neighbours, lg.Ridge(order=1), name="spatial"),  # an intrinsic CAR prior
        lg.Term("district", lg.Ridge(order=0), name="independent"),
    ]
    fit = lg.fit(table, terms=terms)
    print(f"Standard deviations: {(fit.selected_kappa**-0.5).to_series().round(3).to_dict()}")
    lg.plot(fit, "terms", shapes=districts, id="district").savefig(picture)
    return fit, districts.risk.to_numpy()


if __name__ == "__main__":
    main()
