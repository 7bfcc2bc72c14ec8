# The exports. Type checkers and the manual read this file, and so does __init__.py.

from . import datasets
from .analysis.comparison import compare
from .analysis.decomposition import decompose
from .analysis.edge_table import edges
from .analysis.incidence import cumulative_incidence
from .analysis.jump_table import jumps
from .analysis.life_tables import life_table
from .analysis.points import hazard_at
from .analysis.projection.backtesting import backtest
from .analysis.projection.projecting import project
from .analysis.proportionality import proportionality
from .analysis.ratios import ratios
from .analysis.reprojection import reproject
from .analysis.residuals import residuals
from .analysis.segments import segments
from .analysis.smr import smr
from .analysis.standardization import standardize
from .analysis.state_probabilities import state_probabilities
from .analysis.survival import survival
from .data.aggregation import aggregate
from .data.counts import from_counts
from .data.readers.eurostat import read_eurostat
from .data.readers.gbd import read_gbd
from .data.readers.hmd import read_hmd
from .data.readers.nci import read_nci
from .data.readers.seer import read_seer
from .data.readers.table import read_table
from .data.readers.wonder import read_wonder
from .data.records import Records
from .data.simulation import simulate
from .data.tabulation import tabulate
from .data.wide import from_wide
from .engine.penalties import AdaptiveRidge, Penalty, Ridge
from .errors import LexisGridError, LexisGridWarning
from .graphs.graph import Graph
from .graphs.grids import Polygons, Rectangles, Triangles
from .models.classical.apc import apc
from .models.curves.illness_death import illness_death
from .models.curves.kernel_hazard import kernel_hazard
from .models.curves.spline_hazard import spline_hazard
from .models.regression.case_crossover import case_crossover
from .models.regression.cox import cox
from .models.regression.frailty import Frailty
from .models.surfaces.bootstrap import bootstrap
from .models.surfaces.fit import fit
from .models.surfaces.terms import Term
from .output.files import load, save
from .output.frames import to_frame
from .output.plot import plot
from .output.summary import summary

__version__: str

__all__ = [
    "AdaptiveRidge",
    "Frailty",
    "Graph",
    "LexisGridError",
    "LexisGridWarning",
    "Penalty",
    "Polygons",
    "Records",
    "Rectangles",
    "Ridge",
    "Term",
    "Triangles",
    "aggregate",
    "apc",
    "backtest",
    "bootstrap",
    "case_crossover",
    "compare",
    "cox",
    "cumulative_incidence",
    "datasets",
    "decompose",
    "edges",
    "fit",
    "from_counts",
    "from_wide",
    "hazard_at",
    "illness_death",
    "jumps",
    "kernel_hazard",
    "life_table",
    "load",
    "plot",
    "project",
    "proportionality",
    "ratios",
    "read_eurostat",
    "read_gbd",
    "read_hmd",
    "read_nci",
    "read_seer",
    "read_table",
    "read_wonder",
    "reproject",
    "residuals",
    "save",
    "segments",
    "simulate",
    "smr",
    "spline_hazard",
    "standardize",
    "state_probabilities",
    "summary",
    "survival",
    "tabulate",
    "to_frame",
]
