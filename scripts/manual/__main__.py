"""Rewrite the printed output and the figures of the pages that are named, or else of all."""

import contextlib
import io
import os
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure
from PIL import Image

from scripts.manual.checks import faults
from scripts.manual.gallery import gallery
from scripts.manual.pages import DOCS, IMAGE, ROOT, as_markdown, pages_with_code, run

FIGURES = DOCS / "figures"
DOTS_PER_INCH = 125


def rewrite(page: Path) -> list[str]:
    """Run one page and put its results under its code. Returns the faults that remain."""
    text, pieces, done, found = page.read_text("utf-8"), [], 0, []
    folder = Path(os.path.relpath(FIGURES, page.parent)).as_posix()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for number, (example, outcome) in enumerate(run(text, str(page)), 1):
            images = example.images[: len(outcome.figures)]
            for place in range(len(images), len(outcome.figures)):
                images.append(("", f"{folder}/{page.stem.lower()}-{number}-{place + 1}.png"))
            for figure, (_, path) in zip(outcome.figures, images, strict=True):
                save_small(figure, page.parent / path)
            start, end = example.span
            pieces += [text[done:start], as_markdown(example.code, outcome.output, images)]
            done = end
            found += faults(replace(example, output=outcome.output, images=images), outcome)
    page.write_text("".join(pieces) + text[done:], "utf-8")
    return found


def save_small(figure: Figure, path: Path) -> None:
    """Save a PNG with a palette, which takes a third of the space of one in full colour."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DOTS_PER_INCH)
    picture = Image.open(buffer).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def remove_unused_figures() -> None:
    """Delete the figures that no page shows."""
    texts = [page.read_text("utf-8") for page in [ROOT / "README.md", *DOCS.glob("*.md")]]
    shown = {Path(path).name for text in texts for _, path in IMAGE.findall(text)}
    for figure in FIGURES.glob("*.png"):
        if figure.name not in shown:
            figure.unlink()


def main(names: list[str]) -> int:
    mpl.use("Agg")
    failed = False
    for page in [Path(name).resolve() for name in names] or pages_with_code():
        start = time.process_time()
        found = rewrite(page)
        print(f"{page.name}: {time.process_time() - start:.1f} s", *found, sep="\n  ", flush=True)
        failed = failed or bool(found)
    (DOCS / "gallery.md").write_text(gallery(), "utf-8")
    remove_unused_figures()
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
