"""The forest plot of a regression."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from lexisgrid.errors import LexisGridError
from lexisgrid.output.plots.figures import Where, panels, parts, plain, plain_log_ticks
from lexisgrid.output.wording import TRANSITIONS

# More rows than this cannot be read.
MAX_TERMS = 100
# Limits further than this factor from one do not set the scale, and run off the picture.
WIDEST = 1e4


def ratios(result: xr.Dataset, *, ax: Where = None) -> Figure:
    """Each term's ratio and limits, with a colour for each transition or stratum."""
    count = result.sizes.get("term", 0)
    if not 0 < count <= MAX_TERMS:
        raise LexisGridError(
            f"A forest plot shows 1 to {MAX_TERMS} terms; this result has {count}."
            + (" Select some with .sel(term=[...])." if count else "")
        )
    groups = list(parts(result, [str(dim) for dim in result.ratio.dims if dim != "term"]))
    figure, (panel,) = panels(1, ax, (7.0, 1.3 + 0.3 * count * max(1, 0.8 * len(groups))))
    names = ["ratio_lower", "ratio", "ratio_upper"]
    ends = result[names].to_dataarray().values
    ends = np.append(ends[(ends > 1 / WIDEST) & (ends < WIDEST)], 1.0)
    margin = max(ends.max() / ends.min(), 1.001) ** 0.06
    low, high = ends.min() / margin, ends.max() * margin
    rows, texts = [], []
    for place, (title, part) in enumerate(groups):
        y = np.arange(count) + 0.8 * (place - (len(groups) - 1) / 2) / len(groups)
        lower, ratio, upper = (part[name].values for name in names)
        if "transition" in result.dims:
            title = TRANSITIONS[part.transition.item()]
        (dots,) = panel.plot(ratio, y, "s", markersize=5, label=title)
        panel.hlines(y, lower.clip(low, high), upper.clip(low, high), color=dots.get_color())
        for at in np.flatnonzero(~np.isnan(ratio)):
            rows.append(y[at])
            texts.append(_words(ratio[at], lower[at], upper[at]))
    panel.axvline(1, color="k", linewidth=0.8, linestyle=":")
    level = result.attrs.get("level", 0.95)
    panel.set(xscale="log", xlim=(low, high), ylim=(count - 0.5, -0.5))
    panel.set_xlabel(f"Ratio, with {100 * level:g}% limits")
    panel.set_yticks(np.arange(count), [plain(term) for term in result.term.values])
    plain_log_ticks(panel.xaxis, high / low)
    numbers = panel.secondary_yaxis("right")
    numbers.set_yticks(rows, texts)
    numbers.tick_params(length=0, labelsize="small")
    if len(groups) > 1:
        panel.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return figure


def _words(ratio: float, lower: float, upper: float) -> str:
    """A ratio and its limits, with enough decimals to tell them apart."""
    if not upper < WIDEST:
        return f"{ratio:.3g} ({lower:.3g}, {upper:.3g})"
    decimals = int(np.clip(1 - np.floor(np.log10(max(upper - lower, 1e-6))), 2, 6))
    return f"{ratio:.{decimals}f} ({lower:.{decimals}f}, {upper:.{decimals}f})"
