from . import datasets, metrics, paper, simulation
from ._conditions import GMPFConditions
from ._head.interpolator import ForwardInterpolator
from ._result import GMPFResult, read_result
from ._solver import GMPFSolver
from ._stream import GMPFStream

__version__: str
__all__ = [
    "ForwardInterpolator",
    "GMPFConditions",
    "GMPFResult",
    "GMPFSolver",
    "GMPFStream",
    "datasets",
    "metrics",
    "paper",
    "read_result",
    "simulation",
]
