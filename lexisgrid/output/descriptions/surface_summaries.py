"""The summaries of tables, of fitted surfaces and of their ensembles."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lexisgrid.analysis.listings.jump_table import jumps
from lexisgrid.analysis.listings.segments import segments
from lexisgrid.data.metadata import exposure_words
from lexisgrid.data.tables.tables import CENSORED, checked_table
from lexisgrid.errors import listing
from lexisgrid.graphs.grids import SCALES
from lexisgrid.output.descriptions.listings import (
    add_data,
    add_ratios,
    add_rows,
    add_statistics,
    add_variables,
    other_dims,
    whole_grid,
)
from lexisgrid.output.descriptions.page import Summary
from lexisgrid.output.descriptions.staircase import is_staircase
from lexisgrid.output.wording import (
    cell_span,
    counted,
    hazard_unit,
    interval_words,
    is_excess,
    number,
    with_rates,
)
from lexisgrid.results.confidence_intervals import poisson_limits
from lexisgrid.results.labelled import checked_result

# The first of these variables that a result has tells what its model is.
MODELS = {
    "jump_effect": "a smooth trend, with jumps, shocks and noise",
    "interaction": "main effects and a penalised interaction",
    "intercept": "a sum of terms",
    "segment": "segments of constant hazard",
    "cut_frequency": "segments of constant hazard, found anew in each draw",
}
# A Pearson ratio above this widens confidence intervals by over a fifth, if it is allowed for.
OVERDISPERSED = 1.5
# Of the borders of an ensemble, so many are listed.
MOST_BORDERS = 10


def table(page: Summary, result: xr.Dataset) -> None:
    """The totals, and the crude rate of each stratum."""
    checked_result(result, "a table", "exposure")
    if whole_grid(result) or not {*SCALES} & {*result.dims}:
        result = checked_table(result)
    add_data(page, result)
    cells = result[["events", "exposure"]]
    cells = cells.where(cells.events.notnull() & (cells.exposure > 0))
    sums = cells.sum([dim for dim in cells.events.dims if dim not in other_dims(result)])
    rates = result.assign(hazard=cells.events / cells.exposure)
    unit, label = hazard_unit(rates, page.per)
    scale = unit / sums.exposure.where(sums.exposure > 0)
    lower, upper = (sums.events.copy(data=x) for x in poisson_limits(sums.events.values, 0.95))
    sums = sums.assign(rate=scale * sums.events, rate_lower=scale * lower, rate_upper=scale * upper)
    columns = {"events": "Events", "exposure": exposure_words(result).capitalize(), "rate": "Rate"}
    caption = label.replace("Hazard", "Crude rate")
    add_variables(page, caption, sums.drop_attrs(), columns)


def fit(page: Summary, result: xr.Dataset) -> None:
    """The model that was chosen, how well it fits, and its terms, segments and ratios."""
    checked_result(result, "a whole fit", "events", "exposure", "observed", "converged")
    add_data(page, result)
    _add_model(page, result)
    statistics = result
    if _is_segmented_surface(result):
        cells = [dim for dim in result.segment.dims if dim not in result.converged.dims]
        count = result.segment.max(cells) + 1
        statistics = result.assign(segments=count)
        statistics = statistics.drop_vars("edf") if (count == result.edf).all() else statistics
    _add_statistics(page, statistics)
    _add_jumps(page, result)
    _add_terms(page, result)
    add_ratios(page, result, "Rate ratio")
    _add_segments(page, result)
    if "segment" not in result or "interaction" in result or not page.tables:
        _add_hazard_range(page, result)
    _add_cautions(page, result)


def ensemble(page: Summary, result: xr.Dataset) -> None:
    """The model, its draws, and the borders that they cut most often."""
    add_data(page, result)
    _add_model(page, result)
    if "failure" in result:
        failed = int((result.failure != "").sum())
        page.facts["Estimates"] = (
            f"medians of {counted(result.failure.size, 'draw')}, from the seed "
            f"{result.attrs.get('seed')}" + (f"; {failed:,} failed" if failed else "")
        )
    _add_statistics(page, result)
    _add_terms(page, result)
    add_ratios(page, result, "Rate ratio")
    _add_hazard_range(page, result)
    if "cut_frequency" in result and "edge" in result.dims:
        edges = result.cut_frequency.to_dataframe().reset_index().drop(columns="edge")
        edges = edges[edges.cut_frequency > 0]
        edges = edges.sort_values("cut_frequency", ascending=False, kind="stable")
        labels, share = list(edges.columns.drop("cut_frequency")), {"cut_frequency": "Share"}
        add_rows(page, "Borders, by their share of draws", edges, labels, share, most=MOST_BORDERS)


def reprojection(page: Summary, result: xr.Dataset) -> None:
    """The new cells, and the range of their hazard."""
    add_data(page, result)
    _add_hazard_range(page, result)


def _add_model(page: Summary, result: xr.Dataset) -> None:
    attrs = result.attrs
    told = (words for variable, words in MODELS.items() if variable in result)
    page.facts["Model"] = next(told, "a penalised hazard for each cell")
    if "covariates" in attrs:
        page.facts["Model"] += f", with rate ratios for {attrs['covariates']}"
    if "penalty" in attrs:
        page.facts["Penalty"] = _penalty(attrs["penalty"], attrs["order"])
    if "select" in attrs:
        folds = f" in {attrs['folds']} folds" if "folds" in attrs else ""
        page.facts["Criterion"] = f"{attrs['select'].upper()}{folds}, for any kappa not given"
    quasi = attrs.get("overdispersion")
    if CENSORED in attrs or "likelihood" in attrs:
        page.title = page.title.replace("Poisson model", "Model")
        visits = "exact, for events between visits; the counts are estimates"
        page.facts["Likelihood"] = visits if CENSORED in attrs else attrs["likelihood"]
        page.facts["Likelihood"] += ", divided by the dispersion" if quasi else ""
        _add_what_was_counted(page, result)
    else:
        page.facts["Variance"] = "quasi-Poisson" if quasi else "Poisson"
        if "jump_effect" in result:
            page.facts["Variance"] += ", with the term noise for any overdispersion"
    if "solver" in attrs:
        page.facts["Solver"] = attrs["solver"]


def _add_what_was_counted(page: Summary, result: xr.Dataset) -> None:
    """The events that a reference expects, the counts that were hidden, or their groups."""
    attrs = result.attrs
    if "expected" in result and is_excess(result):
        known = result.expected.notnull()
        events, expected = (float(result[x].where(known).sum()) for x in ("events", "expected"))
        page.facts["Expected"] = (
            f"{expected:,.1f} events at the reference's rates; the excess is "
            f"{events - expected:,.1f}"
        )
    if "suppressed" in result and "suppressed_to" in attrs:
        hidden = result.suppressed == 1
        page.facts["Suppressed"] = (
            f"{counted(int(hidden.sum()), 'cell')} with {attrs['suppressed_from']} to "
            f"{attrs['suppressed_to']} events each, estimated at "
            f"{float(result.events.where(hidden).sum()):,.0f} in all"
        )
        if "segment" in result and hidden.any():
            page.notes.append(
                "Where whole regions are suppressed, segments take the higher rate of their "
                "neighbours, and the estimated counts are too high. Ridge(order=2) avoids that."
            )
    if "count_group" in result:
        labels = result.count_group.where(result.observed == 1, -1).values
        groups = np.unique(labels[labels >= 0]).size
        page.facts["Groups"] = f"{groups:,}, whose events the cells share"
        if "estimated_exposure" in attrs:
            page.notes.append("The person-years were ungrouped too, and are taken as known.")


def _penalty(name: str, order: Any) -> str:
    order = json.loads(order) if isinstance(order, str) else order
    if isinstance(order, dict):
        return f"{name} of order " + ", ".join(f"{x} along {axis}" for axis, x in order.items())
    return f"{name} of order {listing(np.ravel(order))}"


def _add_statistics(page: Summary, result: xr.Dataset) -> None:
    """The Pearson ratio is measured. A dispersion of 1 is only assumed, and is not shown."""
    labels = {"segments": "Segments", "selected_kappa": "Kappa"}
    if "axis" in result.dims and "selected_kappa" in result:
        del labels["selected_kappa"]
        for place, axis in enumerate([] if _terms_of(result) else result.axis.values):
            result = result.assign({f"kappa_{axis}": result.selected_kappa.isel(axis=place)})
            labels[f"kappa_{axis}"] = f"Kappa, {axis}"
        result = result.drop_vars("axis", errors="ignore")
    labels["edf"] = "Effective df"
    if "loglik" in result:
        labels["loglik"] = "Log-likelihood"
    if CENSORED not in result.attrs:
        labels |= {"deviance": "Deviance", "pearson_ratio": "Pearson dispersion"}
    if "dispersion" in result and (result.dispersion != 1).any():
        labels["dispersion"] = "Dispersion used"
    add_statistics(page, result, labels | {"converged": "Converged"})


def _terms_of(result: xr.Dataset) -> list[dict[str, Any]]:
    recipes = json.loads(result.attrs.get("terms", "[]"))
    return [recipe for recipe in recipes if f"{recipe['name']}_effect" in result]


def _add_terms(page: Summary, result: xr.Dataset) -> None:
    """A row for each term of a sum in each stratum, with the range of its rate ratios."""
    strata = [str(dim) for dim in result["intercept"].dims] if "intercept" in result else []
    rows = []
    for places in np.ndindex(*(result.sizes[dim] for dim in strata)) if _terms_of(result) else ():
        part = result.isel(dict(zip(strata, places, strict=True)))
        labels = {dim: part[dim].values[()] for dim in strata}
        rows += [labels | _term_row(part, recipe) for recipe in _terms_of(result)]
    columns = {"kappa": "Kappa", "edf": "Effective df", "range": "Rate ratios"}
    add_rows(page, "Terms", pd.DataFrame(rows), [*strata, "term", "Penalty"], columns)


def _term_row(part: xr.Dataset, recipe: dict[str, Any]) -> dict[str, Any]:
    name, kind = recipe["name"], recipe["kind"]
    kappas = part.selected_kappa.to_series() if "axis" in part.dims else pd.Series()
    own = [kappa for axis, kappa in kappas.items() if name in (axis, axis.rpartition(":")[0])]
    penalty = _penalty(recipe["penalty"], recipe["order"])
    if kind == "spline":
        penalty += " on splines"
    effect = part[f"{name}_effect"]
    ends = (number(np.exp(float(end)), 3) for end in (effect.min(), effect.max()))
    return {
        "term": name,
        "Penalty": {"linear": "none (linear)", "unpenalised": "none"}.get(kind, penalty),
        "kappa": ", ".join(f"{kappa:.3g}" for kappa in own) or "-",
        "edf": round(float(part.get(f"{name}_edf", np.nan)), 2),
        "range": " to ".join(ends),
    }


def _add_jumps(page: Summary, result: xr.Dataset) -> None:
    """The jumps, the years that stand out, and what looks like a flaw of the data."""
    if "jump_region" not in result or whole_grid(result) is None:
        return
    labels = [*map(str, result.converged.dims), "Where"]
    columns = {"events": "Events", "ratio": "Rate ratio", "evidence": "Evidence"}
    lists = {"Jumps": jumps(result), "Shocks": jumps(result, shocks=True)}
    if "artefact_region" in result:
        lists["Likely flaws of the data"] = jumps(result, artefacts=True)
    for caption, rows in lists.items():
        if "known" in rows:
            notes = np.where(rows.known, " (named beforehand)", "")
            notes = notes if caption == "Jumps" else ", in the " + rows.break_in
            rows["where"] += notes
        rows = rows.rename(columns={"where": "Where"}).round({"evidence": 1})
        page.facts[caption] = str(len(rows) or "none found")
        add_rows(page, caption, rows, labels, columns, interval=interval_words(result))
    if result.jump_region.any():
        page.notes.append(
            "Evidence is the log of the odds for a jump; below 3 it is weak. A ratio's confidence "
            "interval takes the jump's extent as known; bootstrap shows how sure that is."
        )


def _is_segmented_surface(result: xr.Dataset) -> bool:
    return "segment" in result and not _terms_of(result)


def _add_segments(page: Summary, result: xr.Dataset) -> None:
    """The segments of the surface, of the interaction, or of each segmented term."""
    if "interaction" in result and not (abs(result.interaction) > 0).any():
        page.facts["Interaction"] = "none was selected: the main effects suffice"
        return
    if not result.hazard.ndim or (whole_grid(result) is None and {*SCALES} & {*result.hazard.dims}):
        return
    terms = [x["name"] for x in _terms_of(result) if f"{x['name']}_segment" in result]
    for term in [None] if _is_segmented_surface(result) else terms:
        rows = segments(result, term)
        labels = list(rows.columns[: rows.columns.get_loc("segment") + 1])
        for scale in (scale for scale in SCALES if scale in result.dims or "cell" in result.dims):
            if f"{scale}_from" in rows:
                spans = rows[[f"{scale}_from", f"{scale}_to"]].to_numpy()
                rows[scale] = [cell_span(*ends) for ends in spans]
                labels.append(scale)
        for dim in (str(dim) for dim in result.hazard.dims if dim in rows and dim not in labels):
            rows[dim] = [listing(names.split(", "), most=3) for names in rows[dim]]
            labels.append(dim)
        unit, words = hazard_unit(result, page.per)
        rows[rows.filter(regex="^hazard(_lower|_upper)?$").columns] *= unit
        caption = f"Segments of {term or 'the interaction'}"
        if "hazard" in rows:
            caption = f"Segments, with the {words[0].lower()}{words[1:]}"
        columns = {"cells": "Cells", "events": "Events", "hazard": "Rate", "ratio": "Rate ratio"}
        add_rows(page, caption, rows, labels, columns, interval=interval_words(result))


def _add_hazard_range(page: Summary, result: xr.Dataset) -> None:
    """The lowest, the median and the highest of the observed cells, with where they are."""
    unit, caption = hazard_unit(result, page.per)
    hazard = with_rates(result).hazard
    order = np.argsort(hazard.values, axis=None, kind="stable")[: int(hazard.count())]
    if not order.size:
        return
    names = [name for name in ("hazard", "hazard_lower", "hazard_upper") if name in result]
    rows = []
    for rank, at in {"lowest": 0, "median": order.size // 2, "highest": -1}.items():
        places = np.unravel_index(order[at], hazard.shape)
        cell = result[names].isel(dict(zip(hazard.dims, places, strict=True)))
        where = {str(dim): cell[dim].values[()] for dim in hazard.dims}
        if "cell" in where:  # a polygon's number says little, so its centroid follows
            where |= {x: cell[x].values[()].round(1) for x in SCALES if x in cell.coords}
        rows.append({"Cell": rank, **where, **{name: unit * cell[name].item() for name in names}})
    labels, interval = ["Cell", *where], interval_words(result)
    add_rows(page, caption, pd.DataFrame(rows), labels, {"hazard": "Rate"}, interval=interval)


def _add_cautions(page: Summary, result: xr.Dataset) -> None:
    grid = whole_grid(result)
    if _is_segmented_surface(result):
        plain = "interaction" not in result
        if plain and grid and grid.regular and is_staircase(result, grid):
            jumps = ' model="jumps" separates a trend from real jumps, and' if grid.plane else ""
            page.notes.append(
                "These segments are a staircase: they cut a smooth trend into steps, so a border "
                f"need not mark a sudden change.{jumps} Ridge(order=2) fits a smooth hazard."
            )
    if "segment" in result and result.segment.max() > 0:
        page.notes.append(
            "A segment's confidence interval takes its borders as known; bootstrap allows for them."
        )
    pearson = float(result.pearson_ratio.max()) if "pearson_ratio" in result else 1.0
    allowed = result.attrs.get("overdispersion") or {"count_group", "noise_effect"} <= {*result}
    if pearson > OVERDISPERSED and not allowed:
        page.notes.append(
            f"The counts vary up to {pearson:.3g} times as much as Poisson counts, so the "
            "confidence intervals may be too narrow; overdispersion=True allows for that."
        )
    if "residual" in result and "deviance" in result and CENSORED not in result.attrs:
        within, whole = float((result.residual**2).sum()), float(result.deviance.sum())
        if not np.isclose(within, whole):
            page.notes.append("This is a selection: the statistics are those of the whole fit.")
