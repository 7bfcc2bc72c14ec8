"""The search for regions with straight sides in age, period and cohort."""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from lexisgrid.engine.arrays import Floats, indicator
from lexisgrid.engine.compiled import compiled
from lexisgrid.engine.jumps.regions import LEAST_WIDTH, Limits, Plane, Region, side_cost
from lexisgrid.engine.jumps.scores import JUMP_PRECISION, Scores, gain

# A side is tried exactly at every level this near to it, or to where the sketch would put it.
NEAR = 2
MAX_SWEEPS = 4
# Two boxes are alike if they share more than this part of the cells that either holds.
ALIKE = 0.4
# So many of the best boxes of a scan, and of the best sides of a box, are examined.
BOXES_EXAMINED, SIDES_EXAMINED = 120, 10
# A simulated variance is rough, so a scan admits this share of the least log ratio.
LENIENCY = 0.7


def scan(
    plane: Plane, scores: Scores, most: int, wanted: Callable[[Region], bool], least: float
) -> list[Region]:
    """Boxes to start from, the best first, that have little in common with each other.

    Bands of several widths on one time scale are crossed with all intervals on another. The
    variances are estimated from simulated residuals, which needs no solve for any box.
    """
    found: list[tuple[float, Limits]] = []
    pairs = list(combinations(plane.levels, 2)) or [(scale, scale) for scale in plane.levels]
    for across, along in pairs:
        found += _best_in_each_band(plane, scores.sketch, across, along, least)
    starts: list[Region] = []
    for _, limits in sorted(found, key=lambda pair: -pair[0])[:BOXES_EXAMINED]:
        box = plane.box(limits)
        alike = (_similarity(box, other) > ALIKE for other in starts)
        if plane.is_wide_enough(box.inside) and not any(alike) and wanted(box):
            starts.append(box)
        if len(starts) == most:
            break
    return starts


def _best_in_each_band(
    plane: Plane, values: Floats, across: str, along: str, least: float
) -> Iterator[tuple[float, Limits]]:
    rows, columns = plane.counts[across], plane.counts[along]
    place = (plane.levels[across] + 1) * (columns + 1) + plane.levels[along] + 1
    sums = indicator(place, (rows + 1) * (columns + 1)).T @ values
    sums = sums.reshape(rows + 1, columns + 1, -1).cumsum(axis=0).cumsum(axis=1)
    for first, end in _bands(rows, LEAST_WIDTH[across]) if across != along else [(0, rows)]:
        band = sums[end] - sums[first]
        # Levels that the band does not reach take no side, and need no look.
        low, high = np.searchsorted(band[:, 1], [1e-9 * band[-1, 1], (1 - 1e-9) * band[-1, 1]])
        band = band[max(low - 1, 0) : high + 1]
        if len(band) <= LEAST_WIDTH[along]:
            continue
        best, start, stop = _sketched_interval(band, columns, LEAST_WIDTH[along], least)
        sides = (first > 0) + (end < rows)
        limits = {across: (first, end)} | {along: (start + max(low - 1, 0), stop + max(low - 1, 0))}
        yield best - sides * side_cost(rows), limits


def _bands(count: int, narrowest: int) -> list[tuple[int, int]]:
    """Intervals whose widths double, and which overlap by half."""
    bands, width = {(0, count)}, narrowest
    while width < count:
        starts = range(-(width // 2), count, max(width // 2, 2, count // 50))
        bands |= {(max(start, 0), min(start + width, count)) for start in starts}
        width *= 2
    return sorted(bands)


def _sketched_interval(
    sums: Floats, levels: int, narrowest: int, least: float = 0.0
) -> tuple[float, int, int]:
    """The best pair of cuts, from the sums of `Scores.sketch` up to each cut."""
    score, expected = np.ascontiguousarray(sums[:, :2].T)
    return _best_interval(
        score, expected, sums[:, 2:] @ sums[:, 2:].T, side_cost(levels), narrowest, least
    )


@compiled
def _best_interval(
    score: Floats, expected: Floats, products: Floats, per_side: float, narrowest: int, least: float
) -> tuple[float, int, int]:
    """The best pair of cuts, given sums up to each cut and the scores' covariance `products`.

    It ranks by a quick form of `gain`, and passes over log ratios below `least`.
    """
    best, start, stop, last = -np.inf, 0, score.size - 1, score.size - 1
    for i in range(score.size):
        for j in range(i + narrowest, score.size):
            total = score[j] - score[i]
            variance = max(products[i, i] + products[j, j] - 2 * products[i, j], 0.0)
            value = 0.5 * total * total / (variance + JUMP_PRECISION)
            value -= per_side * ((i > 0) + (j < last))
            if value > best and abs(total) >= LENIENCY * least * variance:
                # 3 / (3 + excess) is near the skewness of `gain`, without its logarithm.
                excess = max(total, 0.0) / max(expected[j] - expected[i], 1e-300)
                value -= 0.5 * total * total / (variance + JUMP_PRECISION) * (1 - 3 / (3 + excess))
                value -= 0.5 * np.log1p(variance / JUMP_PRECISION)
                if value > best:
                    best, start, stop = value, i, j
    return best, start, stop


def _similarity(one: Region, other: Region) -> float:
    return float((one.inside & other.inside).sum() / (one.inside | other.inside).sum())


def move_sides(plane: Plane, scores: Scores, box: Region) -> Region:
    """Give each time scale in turn its best pair of sides, until none moves."""
    assert box.limits is not None
    scales = sorted(plane.levels, key=lambda scale: scale not in (box.limits or ()))
    unmoved = 0
    for scale in scales * MAX_SWEEPS:
        moved = _best_sides(plane, scores, box, scale)
        unmoved = unmoved + 1 if moved.limits == box.limits else 1
        box = moved
        if unmoved == len(scales):
            break
    return box


def best_on_one_scale(plane: Plane, scores: Scores, scale: str) -> Region | None:
    """The best region that is bounded on this time scale alone."""
    if scale not in plane.levels:
        return None
    box = _best_sides(plane, scores, plane.box({}), scale, bounded=True)
    return box if box.limits else None


def _best_sides(
    plane: Plane, scores: Scores, box: Region, scale: str, *, bounded: bool = False
) -> Region:
    """The best limits on one scale, with the exact variances, while the other limits are held.

    With `bounded`, the region gets a side on that scale even if it is better without.
    """
    assert box.limits is not None
    others = {name: ends for name, ends in box.limits.items() if name != scale}
    level, count, band = plane.levels[scale], plane.counts[scale], plane.within(others)
    reached = level[band & plane.observed]
    low, high = int(reached.min()), int(reached.max()) + 1
    band &= (level >= low) & (level < high)
    each = indicator(np.where(band, level - low + 1, -1), high - low + 1).T.tocsr()
    sums = (each @ scores.sketch).cumsum(axis=0)
    suggested = low + np.array(_sketched_interval(sums, count, LEAST_WIDTH[scale])[1:])
    near = np.add.outer([*suggested, *box.limits.get(scale, ())], np.arange(-NEAR, NEAR + 1))
    cuts = np.unique(np.append(near, [low, high]).clip(low, high))
    if bounded:
        cuts = np.arange(low, high + 1)
    elif scale not in box.limits and suggested.tolist() == [low, high]:
        return box
    strip = np.where(band, np.searchsorted(cuts, level, "right") - 1, -1)
    strips = indicator(strip, cuts.size - 1).T.tocsr()
    score, expected = sums[cuts - low, :2].T
    products = np.pad(scores.among(strips), (1, 0)).cumsum(axis=0).cumsum(axis=1)
    start, stop = np.triu_indices(cuts.size, 1)
    variance = products.diagonal()[start] + products.diagonal()[stop] - 2 * products[start, stop]
    value = gain(score[stop] - score[start], variance, expected[stop] - expected[start])
    value -= side_cost(count) * (1.0 * (start > 0) + (stop < cuts.size - 1))
    share = (expected[stop] - expected[start]) / max(expected[-1], 1e-300)
    value -= plane.majority_cost(scale, others, (start > 0) != (stop < cuts.size - 1), share)
    value[cuts[stop] - cuts[start] < LEAST_WIDTH[scale]] = -np.inf
    for best in np.argsort(-value)[:SIDES_EXAMINED]:
        moved = plane.box(others | {scale: (int(cuts[start[best]]), int(cuts[stop[best]]))})
        if plane.is_wide_enough(moved.inside):
            return moved
    return box
