"""A compiler for epidemic models: one declaration gives the mathematics and a compiled solver."""

from epigen import testing
from epigen.algebra.verdict import Verdict
from epigen.analysis.spectrum import routh_hurwitz
from epigen.errors import (
    AnalysisError,
    ArgumentError,
    BudgetError,
    BuildError,
    EpigenError,
    EpigenWarning,
    ModelError,
    ParseError,
    SimulationError,
)  # fmt: skip
from epigen.model import Model, load
from epigen.runtime.result import Result
from epigen.runtime.solver import Solver
from epigen.runtime.spreadsheets import read_matrix
from epigen.runtime.table import Table
from epigen.schemes.tableau import Tableau
from epigen.system import DT, T
from epigen.version import VERSION

__version__ = VERSION

#: The symbols for time and for the step in every result.
t, dt = T, DT

__all__ = [
    "AnalysisError", "ArgumentError", "BudgetError", "BuildError", "EpigenError", "EpigenWarning", "Model",
    "ModelError", "ParseError", "Result", "SimulationError", "Solver", "Table", "Tableau", "Verdict",
    "dt", "load", "read_matrix", "routh_hurwitz", "t", "testing",
]  # fmt: skip
