from . import datasets, metrics, paper, simulation
from ._conditions import GMPFConditions
from ._fit_group import fit_group
from ._group_result import GMPFGroup
from ._head.interpolator import ForwardInterpolator
from ._read import read_result
from ._result import GMPFResult
from ._solver import GMPFSolver
from ._stream import GMPFStream

__version__: str
__all__ = [
    "ForwardInterpolator",
    "GMPFConditions",
    "GMPFGroup",
    "GMPFResult",
    "GMPFSolver",
    "GMPFStream",
    "datasets",
    "fit_group",
    "metrics",
    "paper",
    "read_result",
    "simulation",
]
