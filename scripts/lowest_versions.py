"""Print each package at the lowest version that pyproject.toml allows, as constraints for pip."""

import re
import tomllib
from itertools import chain
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))
required, optional = (project["project"][key] for key in ("dependencies", "optional-dependencies"))
for requirement in chain(required, *optional.values()):
    if bound := re.match(r"([\w-]+)(?:\[.*\])?[>=]=([\w.]+)[^;]*(;.*)?", requirement):
        name, version, marker = bound.groups(default="")
        print(f"{name}=={version}{marker}")
