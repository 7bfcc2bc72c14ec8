"""How the death rates of whole populations have fallen, and whether a table is of that kind.

A country's own pace of decline seldom lasts: the fast slow down, and the slow catch up. Actuaries
therefore let it approach a long-term rate, which tapers off at the highest ages.

References
----------
Continuous Mortality Investigation (2011). User guide for the CMI Mortality Projections Model.
"""

import numpy as np

from lexisgrid.engine.arrays import Floats
from lexisgrid.models.projection.history import Counts

# The yearly change of the log death rate at some ages. It is about that of Australia and western
# Europe since 1950.
AGES, SLOPES = (0, 20, 75, 110), (-0.03, -0.018, -0.018, 0.0)
# Deaths from all causes are told by Gompertz's line through the rates between these ages. It is
# steeper than that of any cancer, and passes between these rates at the reference age.
OLD_AGES, REFERENCE_AGE = (65, 90), 80
STEEPNESS, REFERENCE_RATES = (0.055, 0.15), (0.015, 0.25)


def usual_slopes(ages: Floats) -> Floats:
    """The yearly change of the log rate at these ages."""
    return np.asarray(np.interp(ages, AGES, SLOPES))


def is_mortality(counts: Counts, ages: Floats) -> bool:
    """Whether the rates of the old are as high, and rise as steeply, as those of all deaths."""
    events, exposure = counts.events.sum(axis=1), counts.exposure.sum(axis=1)
    old = (ages >= OLD_AGES[0]) & (ages <= OLD_AGES[1]) & (events > 0) & (exposure > 0)
    if old.sum() < 2 or ages[old].max() < REFERENCE_AGE:
        return False
    log_rates = np.log(events[old] / exposure[old])
    slope, level = np.polyfit(ages[old] - REFERENCE_AGE, log_rates, 1, w=np.sqrt(events[old]))
    is_steep = STEEPNESS[0] < slope < STEEPNESS[1]
    return bool(is_steep and REFERENCE_RATES[0] < np.exp(level) < REFERENCE_RATES[1])
