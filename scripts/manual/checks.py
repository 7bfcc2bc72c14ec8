"""Whether an example still does what its page shows."""

import re
from decimal import Decimal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure

from scripts.manual.pages import Example, Outcome

# Solvers and versions of libraries stop their iterations at slightly different points.
RELATIVE_TOLERANCE = 0.02
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")
SOLVER = re.compile("cholmod|cvxopt|qdldl")  # a summary names the one that was used
# The fewest coloured pixels that count as a picture. One marker has more.
LEAST_INK = 10


def faults(example: Example, outcome: Outcome) -> list[str]:
    """Everything in which the outcome departs from the page."""
    found = [f"this claim is false: {check}" for check in outcome.failed_checks]
    if not same_output(example.output, outcome.output):
        found.append(f"the page shows\n{example.output}but the code prints\n{outcome.output}")
    if len(example.images) != len(outcome.figures):
        found.append(f"{len(outcome.figures)} figures are drawn, and {len(example.images)} shown")
    for number, figure in enumerate(outcome.figures, 1):
        if is_blank(figure):
            found.append(f"figure {number} has a blank panel")
    return [f"line {example.line}: {fault}" for fault in found]


def same_output(shown: str, printed: str) -> bool:
    """Whether the words are the same, and the numbers nearly so. Spacing does not count."""
    words = [_words(text) for text in (shown, printed)]
    pairs = zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True)
    return words[0] == words[1] and all(_same_number(*pair) for pair in pairs)


def _words(text: str) -> str:
    return "".join(NUMBER.sub("#", SOLVER.sub("solver", text)).split())


def _same_number(shown: str, printed: str) -> bool:
    one, other = Decimal(shown.replace(",", "")), Decimal(printed.replace(",", ""))
    if _is_label(one) and _is_label(other):
        return one == other
    last_digit = 10.0 ** int(min(one.as_tuple().exponent, other.as_tuple().exponent))
    allowed = max(RELATIVE_TOLERANCE * abs(float(one)), 1.01 * last_digit)
    return abs(float(one - other)) <= allowed


def _is_label(number: Decimal) -> bool:
    """Whether it may be an age, a small count or a calendar year, which must match exactly."""
    return number == int(number) and (abs(number) <= 120 or 1800 <= number <= 2100)


def is_blank(figure: Figure) -> bool:
    """Whether the figure lacks panels, or has one that shows no data."""
    panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>" and ax.get_visible()]
    # A panel with nothing to draw may hold a note instead, and a spare one has no axes.
    panels = [ax for ax in panels if ax.has_data() or (ax.axison and not ax.texts)]
    if any(ax.name == "3d" for ax in panels):
        figure.draw_without_rendering()  # projects the data on the page
    return not panels or any(_ink(ax) < LEAST_INK for ax in panels)


def _ink(ax: Axes) -> int:
    """The pixels that the data colour. Axes, labels and lines of reference are left out."""
    figure = ax.figure
    renderer = RendererAgg(int(figure.bbox.width), int(figure.bbox.height), figure.dpi)
    ax.get_xlim()  # brings automatic limits up to date
    curves = [line for line in ax.lines if line.get_transform() == ax.transData]
    for artist in [*curves, *ax.collections, *ax.images, *ax.patches]:
        artist.draw(renderer)
    pixels = np.asarray(renderer.buffer_rgba())
    drawn = pixels[pixels[..., 3] > 0]
    return int(np.count_nonzero(drawn[:, :3].min(axis=1) < 250))
