"""The gallery, which shows every figure of the manual."""

import re
from itertools import zip_longest

from scripts.manual.pages import DOCS, ROOT, examples_of

INTRODUCTION = """# Gallery

Each figure leads to the page that has its code. [Figures and maps](plots.md) explains how to
change sizes, colours and scales.

<!-- `make manual` writes this page from the figures of the others. -->

| | |
|---|---|
"""


def gallery() -> str:
    """The page's text, with the figures in the order of the site's navigation."""
    cells: dict[str, str] = {}
    for name in re.findall(r"- ([\w-]+\.md)$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.M):
        if name != "gallery.md":
            for example in examples_of((DOCS / name).read_text("utf-8")):
                for caption, path in example.images:
                    cells.setdefault(path, f"[![{caption}]({path})]({name})<br>{caption}")
    ordered = list(cells.values())
    rows = zip_longest(ordered[::2], ordered[1::2], fillvalue="")
    return INTRODUCTION + "".join(f"| {left} | {right} |\n" for left, right in rows)
