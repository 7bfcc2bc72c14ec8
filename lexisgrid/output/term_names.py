"""What the terms of a regression mean: their factors, levels and reference levels."""

import json
import re

import xarray as xr

# A level of a factor, as formulaic names it: sex[T.M], or C(stage, ...)[T.2].
_LEVEL = re.compile(r"(?P<factor>[^\[\]]+?|C\(.*\))\[T\.(?P<level>.*)\]", re.DOTALL)
_WRAPPED = re.compile(r"C\(\s*(?P<column>`[^`]+`|[^,()]+?)\s*(,.*)?\)")


def factor_and_level(term: str) -> tuple[str, str] | None:
    """The factor and the level of a term that compares one level with the reference."""
    found = _LEVEL.fullmatch(term)
    return (found["factor"], found["level"]) if found and len(_crossed(term)) == 1 else None


def column_of(factor: str) -> str:
    """A factor's name without the ``C(...)`` around it."""
    found = _WRAPPED.fullmatch(factor)
    return (found["column"] if found else factor).strip("`")


def readable(term: str) -> str:
    """Such as "sex: M × age" for ``sex[T.M]:age``."""
    words = []
    for part in _crossed(term):
        found = factor_and_level(part)
        words.append(f"{column_of(found[0])}: {found[1]}" if found else _bare(part))
    return " × ".join(words)


def reference_levels(result: xr.Dataset) -> dict[str, str]:
    """For each factor of a regression, the level that its terms are compared with."""
    if "recipe" in result.attrs:
        recipes = [json.loads(result.attrs["recipe"])]
    elif "curves" in result.attrs:
        curves = json.loads(result.attrs["curves"])
        recipes = [json.loads(curve["covariates"]["recipe"]) for curve in curves]
    else:
        recipes = [_recipe_of_a_surface(result)]
    references = {}
    for recipe in recipes:
        compared = {factor_and_level(term) for term in recipe["terms"]}
        for factor, levels in recipe["levels"].items():
            names = [str(level) for level in levels]
            if "formula" in recipe:  # whose terms write 2.0 as 2
                names = [name.removesuffix(".0") for name in names]
            left = [name for name in names if (factor, name) not in compared]
            if len(left) == 1 and len(levels) > 1:
                references[factor] = left[0]
    return references


def _recipe_of_a_surface(result: xr.Dataset) -> dict[str, object]:
    """A surface's covariates are dimensions, of which a selection may have lost some levels."""
    names = [x for x in result.attrs.get("covariates", "").split(", ") if x in result.coords]
    return {
        "terms": result["term"].values.ravel().tolist() if "term" in result.coords else [],
        "levels": {name: result[name].values.ravel().tolist() for name in names},
    }


def _bare(part: str) -> str:
    """A number's term without the ``I(...)`` or the backticks that its formula needed."""
    return (part[2:-1] if part.startswith("I(") and part.endswith(")") else part).replace("`", "")


def _crossed(term: str) -> list[str]:
    """The parts of an interaction: what stands between the colons outside all brackets."""
    parts, depth = [""], 0
    for letter in term:
        depth += (letter in "([") - (letter in ")]")
        if letter == ":" and depth == 0:
            parts.append("")
        else:
            parts[-1] += letter
    return parts
