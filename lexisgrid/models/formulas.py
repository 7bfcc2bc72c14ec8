"""Covariates from a formula, and the same encoding for new rows."""

import ast
import json
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexisgrid.data.columns import as_frame, column, numbers, refuse
from lexisgrid.engine.arrays import Floats
from lexisgrid.errors import LexisGridError, listing, warn

# A term is collinear when the earlier ones leave less than this share of its variance.
COLLINEAR = 1e-10
# NumPy's functions that a formula may call, beside its elementwise ones.
NUMPY_CALLS = ("where", "clip", "round")


@dataclass(frozen=True)
class Design:
    """The complete rows of a frame and their covariates, without an intercept.

    `recipe` is the JSON text from which `encode` gives new rows the same columns.
    """

    frame: pd.DataFrame
    matrix: Any  # a row for each row of `frame`: an array of floats, or a CSR array
    terms: list[str]
    recipe: str


def design(
    data: object, formula: str | None, *, needed: Sequence[str | None] = (), sparse: bool = False
) -> Design:
    """Encode a formula, without the rows that lack a value in it or in the `needed` columns."""
    frame = as_frame(data)
    parsed, names = _parse(formula)
    used = dict.fromkeys([*names, *(name for name in needed if name is not None)])
    missing = {name: column(frame, name).isna().to_numpy() for name in used}
    if counts := [f"{name!r} {gaps.sum():,}" for name, gaps in missing.items() if gaps.any()]:
        lacking = np.any(list(missing.values()), axis=0)
        if lacking.all():
            raise LexisGridError(f"Every row has a missing value ({listing(counts)}).")
        rows, are = ("row", "is") if lacking.sum() == 1 else ("rows", "are")
        warn(f"{lacking.sum():,} {rows} with a missing value {are} left out ({listing(counts)}).")
        frame = frame[~lacking]
    columns = {name: _encodable(column(frame, name)) for name in names}
    matrix, terms, spec = _materialise(
        parsed, columns, frame.index, "sparse" if sparse else "numpy"
    )
    recipe = {
        "formula": formula or "1",
        "terms": terms,
        "factors": {
            name: values.categories.tolist()
            for name, values in columns.items()
            if isinstance(values, pd.Categorical)
        },
        "transforms": spec.transform_state,
        "levels": {
            name: list(state["categories"])
            for name, (_, state) in spec.encoder_state.items()
            if "categories" in state
        },
    }
    text = json.dumps(recipe, default=lambda x: x.tolist() if hasattr(x, "tolist") else str(x))
    return Design(frame, matrix, terms, text)


def columns_of(formula: str | None) -> list[str]:
    """The columns that a formula reads."""
    return _parse(formula)[1]


def encode(recipe: str, profiles: object) -> Floats:
    """The covariates of new rows, in the columns of the design that gave the recipe."""
    from formulaic.parser.types import Factor

    frame = as_frame(profiles)
    known = json.loads(recipe, object_hook=_whole_keys)
    parsed, names = _parse(known["formula"])
    columns: dict[str, Any] = {}
    for name in names:
        values = column(frame, name)
        refuse(values, values.isna().to_numpy(), "a value in every profile")
        if (levels := known["factors"].get(name)) is None:
            columns[name] = numbers(pd.Series(values.tolist(), values.index, name=name))
            continue
        place = pd.Index(map(str, levels)).get_indexer(values.astype(str))
        place = np.where(place < 0, pd.Index(levels).get_indexer(values.astype(object)), place)
        refuse(values, place < 0, f"one of {listing(map(repr, levels))}")
        columns[name] = pd.Categorical.from_codes(place, levels)
    encoders = {
        name: (Factor.Kind.CATEGORICAL, {"categories": levels})
        for name, levels in known["levels"].items()
    }
    state = {"transform_state": known["transforms"], "encoder_state": encoders}
    return np.asarray(_materialise(parsed, columns, frame.index, "numpy", **state)[0])


def check_rank(information: Floats, terms: Sequence[str], scale: Floats | None = None) -> None:
    """Name the first term that has no information of its own.

    `information` is the Gram matrix of the centred covariates, or a Hessian. `scale` is what
    each diagonal entry was before centring, by which a constant term is told from rounding.
    """
    from scipy.linalg import lapack

    spread = information.diagonal()
    if (flat := spread <= (0 if scale is None else 1e-13 * scale)).any():
        raise LexisGridError(
            f"The terms {listing(np.array(terms)[flat])} do not vary among the rows that are "
            "compared, so they have no estimate; remove them."
        )
    correlation = information / np.sqrt(np.outer(spread, spread))
    upper, failed = lapack.dpotrf(correlation)
    own = upper.diagonal() ** 2
    own[failed - 1 if failed else own.size :] = 0
    if (own < COLLINEAR).any():
        at = int(np.argmax(own < COLLINEAR))
        shares = np.linalg.solve(correlation[:at, :at], correlation[:at, at])
        partners = np.array(terms[:at])[np.abs(shares) > 1e-6]
        raise LexisGridError(
            f"The term {terms[at]} is collinear with {listing(partners)}; remove one of them."
        )


def _whole_keys(state: dict[str, Any]) -> dict[Any, Any]:
    """JSON turns into text the degrees by which `poly` keeps its constants."""
    whole = all(key.isdigit() and isinstance(value, float) for key, value in state.items())
    return {int(key): value for key, value in state.items()} if whole else state


def _parse(formula: object) -> tuple[Any, list[str]]:
    """The formula with an intercept, which makes factors contrasts, and the columns it reads."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    formula = "1" if formula is None else formula
    if not isinstance(formula, str) or re.search(r"[~|]", re.sub(r"\(.*\)|`.*?`", "", formula)):
        raise LexisGridError(
            f"Expected a formula of the covariates alone, such as 'age + sex'; got {formula!r}."
        )
    if formula.strip() == ".":
        raise LexisGridError("A formula must name its covariates; '.' is not understood.")
    if re.search(r"[\w`]\s*(\*\*|\^)", re.sub(r"\(.*\)", "()", formula)):
        raise LexisGridError(f"In {formula!r} a power does nothing; write it as I(age**2).")
    try:
        parsed = Formula(f"{formula.strip() or 1} + 1")
        names = []
        for factor in (factor for term in parsed for factor in term.factors):
            method = factor.eval_method.value
            names += {"lookup": lambda x: [x], "python": _columns}.get(method, lambda _: [])(
                factor.expr
            )
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise LexisGridError(f"The formula {formula!r} cannot be read: {reason}") from error
    return parsed, list(dict.fromkeys(names))


def _columns(expression: str) -> list[str]:
    """The columns in a Python term. It may only compute, as formulas also come from saved files."""
    from formulaic.transforms import TRANSFORMS

    quoted: list[str] = re.findall(r"`(.*?)`", expression)
    names: list[str] = []

    def visit(node: ast.AST) -> None:
        if isinstance(node, ast.Call):
            name = ast.unparse(node.func)
            module, _, last = name.rpartition(".")
            if not (
                name == "abs"
                or (not module and name in TRANSFORMS and name not in ("Q", "lag"))
                or (module == "contr" and not last.startswith("_"))
                or (module == "np" and last in NUMPY_CALLS)
                or (module == "np" and isinstance(vars(np).get(last), np.ufunc))
            ):
                raise LexisGridError(
                    f"A formula cannot call {name}; it has C, I, center, scale, poly, bs, cr and "
                    "NumPy's elementwise functions. Compute other terms as columns; strata, "
                    "clusters and frailties are options."
                )
            for argument in (*node.args, *node.keywords):
                visit(argument)
        elif isinstance(node, ast.Attribute):
            if not re.fullmatch(r"contr\.[a-z]+|np\.(pi|e|inf)", ast.unparse(node)):
                raise LexisGridError(
                    f"Within a function, write `{ast.unparse(node)}` in backticks."
                )
        elif isinstance(node, ast.Name):
            names.append(node.id)
        elif isinstance(node, ast.Lambda | ast.NamedExpr | ast.comprehension):
            raise LexisGridError(f"The term {expression} is too involved; compute it as a column.")
        else:
            for child in ast.iter_child_nodes(node):
                visit(child)

    visit(ast.parse(re.sub(r"`.*?`", "(0)", expression), mode="eval"))
    return [*quoted, *names]


def _materialise(
    parsed: Any, columns: dict[str, Any], rows: pd.Index, output: str, **state: Any
) -> tuple[Any, list[str], Any]:
    from formulaic import ModelSpec
    from formulaic.errors import DataMismatchWarning, FormulaicError
    from scipy.sparse import csr_array

    data = pd.DataFrame(columns, index=pd.RangeIndex(len(rows)))
    spec = ModelSpec(parsed, output=output, na_action="ignore", **state)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            encoded = spec.get_model_matrix(data, context={})
    except (FormulaicError, DataMismatchWarning, ValueError, TypeError) as error:
        if "categories outside of the nominated levels" in str(error):
            raise LexisGridError("A profile has a level of a factor that the fit lacks.") from error
        raise LexisGridError(f"The formula cannot be computed on these rows: {error}") from error
    spec, whole = encoded.model_spec, encoded.__wrapped__
    for name, (_, own) in spec.encoder_state.items():
        if len(own.get("categories", "ab")) < 2:
            raise LexisGridError(f"{name} has one level only, so it has no estimate; remove it.")
    terms = [name.replace(".0]", "]") for name in spec.column_names[1:]]
    if output == "sparse":
        matrix = csr_array(whole[:, 1:], dtype=np.float64)
    else:
        matrix = np.asarray(whole, dtype=np.float64)[:, 1:]
    with np.errstate(all="ignore"):
        finite = np.isfinite(matrix.sum(axis=0))
    for at in np.flatnonzero(~finite):
        values = pd.Series(csr_array(matrix[:, [at]]).toarray()[:, 0], rows, name=terms[at])
        refuse(values, ~np.isfinite(values.to_numpy()), "a finite number")
    return matrix, terms, spec


def _encodable(values: pd.Series) -> Any:
    """Numbers as floats, and anything else as a factor of the levels that occur."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        factor = values.array.remove_unused_categories()
        plain = factor.categories.dtype.kind in "fiub"  # intervals, say, become text
        return factor if plain else factor.rename_categories([*map(str, factor.categories)])
    values = values.infer_objects()
    if values.dtype.kind in "fiub":
        return values.to_numpy(dtype=np.float64)
    if values.dtype.kind in "mMc":
        refuse(values, np.ones(len(values), bool), "numbers or labels")
    labels = pd.Categorical(values.astype(str))
    numeric = pd.to_numeric(labels.categories, errors="coerce").notna()
    if numeric.size > 10 and numeric.mean() > 0.8 and not numeric.all():
        refuse(values, ~numeric[labels.codes], "a number, as in the other rows")
    return labels
