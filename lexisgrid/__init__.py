"""Smooth and segmented hazard surfaces over age, period and cohort."""

from lexisgrid import datasets
from lexisgrid.analysis.comparison import compare
from lexisgrid.analysis.decomposition import decompose
from lexisgrid.analysis.ensemble import bootstrap
from lexisgrid.analysis.life_tables import life_table
from lexisgrid.analysis.points import hazard_at
from lexisgrid.analysis.ratios import ratios
from lexisgrid.analysis.reprojection import reproject
from lexisgrid.analysis.segments import segments
from lexisgrid.analysis.standardization import standardize
from lexisgrid.analysis.state_probabilities import state_probabilities
from lexisgrid.analysis.survival import survival
from lexisgrid.data.aggregation import aggregate
from lexisgrid.data.counts import from_counts
from lexisgrid.data.readers.hmd import read_hmd
from lexisgrid.data.readers.nci import read_nci
from lexisgrid.data.readers.table import read_table
from lexisgrid.data.readers.wonder import read_wonder
from lexisgrid.data.records import Records
from lexisgrid.data.simulation import simulate
from lexisgrid.data.tabulation import tabulate
from lexisgrid.data.wide import from_wide
from lexisgrid.engine.penalties import AdaptiveRidge, Penalty, Ridge
from lexisgrid.errors import LexisGridError, LexisGridWarning
from lexisgrid.graphs.graph import Graph
from lexisgrid.graphs.grids import Rectangles, Triangles
from lexisgrid.models.classical.apc import apc
from lexisgrid.models.curves.illness_death import illness_death
from lexisgrid.models.curves.kernel import kernel_hazard
from lexisgrid.models.curves.spline_hazard import spline_hazard
from lexisgrid.models.regression.case_crossover import case_crossover
from lexisgrid.models.regression.cox import cox
from lexisgrid.models.regression.frailty import Frailty
from lexisgrid.models.surfaces.fitting import fit
from lexisgrid.output.files import load, save
from lexisgrid.output.plot import plot

__all__ = [
    "AdaptiveRidge",
    "Frailty",
    "Graph",
    "LexisGridError",
    "LexisGridWarning",
    "Penalty",
    "Records",
    "Rectangles",
    "Ridge",
    "Triangles",
    "aggregate",
    "apc",
    "bootstrap",
    "case_crossover",
    "compare",
    "cox",
    "datasets",
    "decompose",
    "fit",
    "from_counts",
    "from_wide",
    "hazard_at",
    "illness_death",
    "kernel_hazard",
    "life_table",
    "load",
    "plot",
    "ratios",
    "read_hmd",
    "read_nci",
    "read_table",
    "read_wonder",
    "reproject",
    "save",
    "segments",
    "simulate",
    "spline_hazard",
    "standardize",
    "state_probabilities",
    "survival",
    "tabulate",
]
