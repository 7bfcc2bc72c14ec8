"""The examples of a Markdown page: finding them, running them and writing their results back."""

import contextlib
import io
import re
import textwrap
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import lexisgrid as lg

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
WIDTH = 100

IMAGE = re.compile(r"!\[(?P<caption>[^\]]*)\]\((?P<path>[^)]+)\)")
# A block of Python, then what it prints and the figures that it draws.
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?"
    r"(?P<images>(?:\n!\[[^\]]*\]\([^)]+\)\n)*)",
    re.DOTALL | re.MULTILINE,
)
CHECK = re.compile(r"^<!-- check: (.*) -->$", re.MULTILINE)


@dataclass(frozen=True)
class Example:
    """A block of code, with what the page says about it up to the next block."""

    code: str
    output: str
    images: list[tuple[str, str]]  # the caption and the path of each
    checks: list[str]
    line: int
    span: tuple[int, int]


@dataclass(frozen=True)
class Outcome:
    """What an example did when it was run."""

    output: str
    figures: list[Figure]
    failed_checks: list[str]


def pages_with_code() -> list[Path]:
    """The README and the pages of the manual that have examples."""
    pages = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
    return [page for page in pages if examples_of(page.read_text("utf-8"))]


def examples_of(text: str) -> list[Example]:
    """The examples in a page's text."""
    matches = list(EXAMPLE.finditer(text))
    ends = [match.start() for match in matches[1:]] + [len(text)]
    return [
        Example(
            code=match["code"],
            output=match["output"] or "",
            images=IMAGE.findall(match["images"]),
            checks=CHECK.findall(text[match.end() : end]),
            line=text.count("\n", 0, match.start()) + 1,
            span=match.span(),
        )
        for match, end in zip(matches, ends, strict=False)
    ]


def run(text: str, name: str) -> Iterator[tuple[Example, Outcome]]:
    """Run a page's examples in order, as one program. Figures last until the next example."""
    variables: dict[str, Any] = {"__name__": "__main__"}
    for example in examples_of(text):
        # The blank lines make a traceback point at the page's own line.
        program = compile("\n" * example.line + example.code, name, "exec")
        with _captured_output() as output:
            exec(program, variables)
        figures = [plt.figure(number) for number in plt.get_fignums()]
        with _captured_output():
            known = {"np": np, **variables}
            failed = [check for check in example.checks if not eval(check, known)]
        lines = output.getvalue().splitlines()
        yield example, Outcome("".join(f"{x.rstrip()}\n" for x in lines), figures, failed)
        plt.close("all")


@contextlib.contextmanager
def _captured_output() -> Iterator[io.StringIO]:
    """Collect what is printed, with the library's warnings where a user would see them."""
    output = io.StringIO()

    def show(message: Any, category: type[Warning], *_: Any) -> None:
        if issubclass(category, lg.LexisGridWarning):
            print(textwrap.fill(f"{category.__name__}: {message}", WIDTH), file=output)

    whole_tables = pd.option_context("display.width", WIDTH, "display.max_columns", 50)
    with contextlib.redirect_stdout(output), warnings.catch_warnings(), whole_tables:
        warnings.simplefilter("always", lg.LexisGridWarning)
        warnings.showwarning = show
        yield output


def as_markdown(code: str, output: str, images: list[tuple[str, str]]) -> str:
    """An example in the form that `EXAMPLE` reads."""
    parts = [f"```python\n{code}```\n"]
    if output:
        parts.append(f"```text\n{output}```\n")
    parts += [f"![{caption}]({path})\n" for caption, path in images]
    return "\n".join(parts)
