"""The commands that count events and person-years, and that fit models of rates."""

from typing import Any

import click

import lexisgrid as lg
from lexisgrid.cli import options as declared
from lexisgrid.cli.program import reads_data
from lexisgrid.cli.sections import (
    FILE,
    SWITCH,
    choice,
    section,
    several,
    value,
    with_default,
)
from lexisgrid.limits import check_draws

# The library's own lists of these would load NumPy for --help. A test keeps the two alike.
PENALTIES = ("adaptive", "ridge")
MODELS = ("surface", "aci", "jumps")
CRITERIA = ("ebic", "bic", "aic", "cv", "reml")
_LIMITS = {
    "--overdispersion": ("Allow the counts more variance than Poisson's.", SWITCH),
    **declared.LEVEL,
}
surface_options = section(
    "The model",
    {
        "--penalty": (
            "adaptive (the default) finds regions of constant hazard; ridge smooths.",
            choice(PENALTIES, "adaptive"),
        ),
        "--order": ("1 favours a constant hazard, 2 a log-linear one.", with_default(1)),
        "--model": (
            "jumps fits a smooth trend with sharp jumps, and needs no --penalty. aci takes out an "
            "effect of each time scale, and penalises their interaction.",
            choice(MODELS, "surface"),
        ),
        "--covariates --covariate": (
            "A column whose levels share one surface, each with a rate ratio; repeatable.",
            several("COLUMN"),
        ),
        "--graph": (
            "A file of neighbouring places: two columns, and perhaps a third of weights.",
            value("FILE", type=FILE),
        ),
        "--graph-dim": ("The column of those places; by default the only --by.", value("COLUMN")),
        "--snap": (
            "Places in --shapes that lie this close, in the map's units, are neighbours.",
            value("GAP", type=click.FloatRange(0, min_open=True)),
        ),
        "--kappa": (
            "The penalty's strength, chosen by default. Repeat it for candidates, or as age=100 "
            "for each axis. 0 gives the raw rates.",
            several("[AXIS=]K"),
        ),
        "--known": (
            "With --model jumps, a region that is fitted and listed whatever its evidence, such as "
            "age=50:69,period=1996: and perhaps onset-years=5; repeatable.",
            several("REGION"),
        ),
        "--select": ("What chooses kappa: by default ebic, or reml for ridge.", choice(CRITERIA)),
        "--refine/--no-refine": ("Merge segments and move their borders.", {"default": True}),
        **_LIMITS,
        "--n": ("The sample size of BIC and EBIC.", value("N", type=float)),
        "--folds": ("The folds of cross-validation.", with_default(10)),
        **declared.SEED,
        **declared.JOBS,
    },
)
resampling_options = section(
    "Resampling", {"--draws": ("The number of resamples.", with_default(200))}
)
classical_options = section(
    "The models",
    {
        "--effects": (
            "A value for each level (the default), or natural cubic splines.",
            choice(["factor", "splines"], "factor"),
        ),
        "--knots": ("The knots of each spline.", with_default(5)),
        "--weights": (
            "The cells' weights in the drift; by default exposure.",
            choice(["exposure", "events", "equal"], "exposure"),
        ),
        "--reference-cohort": (
            "The cohort whose rate ratio is 1; by default that of the median event.",
            value("YEAR", type=float),
        ),
        "--sequential": ("Fit age and cohort first, and period to what is left.", SWITCH),
        **_LIMITS,
    },
)
likelihood_options = section(
    "Suppressed counts, and the excess over a population's hazard",
    {
        "--suppressed": (
            "The range in which the missing counts are known to lie, such as 1:9.",
            value("LEAST:GREATEST"),
        ),
        "--expected": ("Fit the excess over this column of expected events.", value("COLUMN")),
    }
    | declared.REFERENCE
    | {
        "--reference": (
            "Fit the excess over the rates of a population: its counts, a publisher's file, or a "
            "saved table or fit.",
            value("FILE", type=FILE),
        ),
        "--match": (
            "A further column of both files whose levels have their own rates; repeatable.",
            several("COLUMN"),
        ),
    },
)
ungrouping_options = section(
    "The finer cells",
    {
        "--finer": (
            "Their person-years, if those are not in EXPOSURE_FILE.",
            value("FILE", type=FILE),
        ),
        "--also": (
            "The counts of other years, which have other groups; repeatable.",
            value("FILE", type=FILE, multiple=True),
        ),
        **declared.LEVEL,
        **declared.JOBS,
    },
)


@reads_data(
    surface_options,
    likelihood_options,
    declared.maps,
    declared.output("The folder for fit.nc, cells.csv, hazard.png, and segments.csv or jumps.csv."),
)
def fit(**options: Any) -> None:
    """Fit a hazard surface, in segments, smooth, or as a trend with jumps.

    \b
    lexisgrid fit counts.csv --age A --period P --events D --exposure Y --out results
    lexisgrid fit counts.csv --age A --period P --events D --exposure Y --model jumps --out results
    lexisgrid fit people.xlsx --birth dob --entry doe --exit dox --event dead --out results
    lexisgrid fit Deaths_1x1.txt Exposures_1x1.txt --keep sex=female --keep age=50:99 \\
        --penalty ridge --order 2 --out results
    """
    from lexisgrid.cli import outputs
    from lexisgrid.cli.inputs import model

    outputs.check_out(options, outputs.FIT_FILES)
    result = lg.fit(**model.fit_arguments(options))
    outputs.report_fit(result, options["out"], **outputs.shapes_of(options))


@reads_data(
    resampling_options,
    surface_options,
    likelihood_options,
    declared.maps,
    declared.output("The folder for fit.nc, cells.csv, hazard.png and borders.png."),
)
def bootstrap(**options: Any) -> None:
    """Fit resampled data many times, for confidence intervals that allow for the borders.

    \b
    lexisgrid bootstrap counts.csv --age A --period P --events D --exposure Y \\
        --draws 200 --n-jobs -1 --out results
    """
    from lexisgrid.cli import outputs
    from lexisgrid.cli.inputs import model

    outputs.check_out(options, outputs.FIT_FILES)
    check_draws(options["draws"], 1)
    result = lg.bootstrap(**model.fit_arguments(options), draws=options["draws"])
    outputs.report_fit(result, options["out"], **outputs.shapes_of(options))


@reads_data(
    ungrouping_options,
    declared.output("The folder for fit.nc, cells.csv, hazard.png and counts.png."),
)
def ungroup(**options: Any) -> None:
    """Estimate single ages and years from counts in wider groups.

    The finer cells are those of the person-years in EXPOSURE_FILE or --finer. Without such, the
    person-years are ungrouped too: into single years, or into the cells that the breaks give.

    \b
    lexisgrid ungroup deaths_in_groups.csv population_by_single_age.csv --out results
    lexisgrid ungroup counts.csv --age A --period P --events D --exposure Y --open-age --out results
    """
    from lexisgrid.cli import outputs
    from lexisgrid.cli.inputs.likelihood import ungroup_arguments

    outputs.check_out(options, outputs.FIT_FILES)
    settings = {name: options[name] for name in ("level", "n_jobs")}
    outputs.report_fit(lg.ungroup(*ungroup_arguments(options), **settings), options["out"])


@reads_data(
    classical_options,
    declared.output("The folder for fit.nc, models.csv, effects.csv, effects.png and more."),
)
def apc(**options: Any) -> None:
    """Fit the classical age-period-cohort models, with drifts and rate ratios.

    \b
    lexisgrid apc counts.csv --age A --period P --events D --exposure Y --out results
    lexisgrid apc nci-export.csv --reference-cohort 1920 --out results
    """
    from lexisgrid.cli import outputs
    from lexisgrid.cli.inputs import data

    outputs.check_out(options, outputs.FIT_FILES)
    names = (
        "effects",
        "knots",
        "weights",
        "reference_cohort",
        "sequential",
        "level",
        "overdispersion",
    )
    outputs.report_apc(
        lg.apc(data.table_of(options), **{name: options[name] for name in names}),
        options["out"],
    )


@reads_data(declared.output("A .csv or .nc file, or a folder for table.nc and cells.csv."))
def tabulate(**options: Any) -> None:
    """Count events and person-years in cells, from records or from finer counts.

    \b
    lexisgrid tabulate people.csv --birth dob --entry doe --exit dox --event dead \\
        --age-breaks 0:100:5 --cohort-breaks 1900:2000:5 --out cells.csv
    lexisgrid tabulate deaths.xlsx population.xlsx --stocks start --out cells.csv
    """
    from lexisgrid.cli import outputs
    from lexisgrid.cli.inputs import data

    outputs.check_out(options, outputs.FIT_FILES)
    if (options["out"] / "fit.nc").is_file():
        raise lg.LexisGridError(f"{options['out']} holds a fit, whose cells.csv would be lost.")
    outputs.report_table(data.table_of(options), options["out"])
