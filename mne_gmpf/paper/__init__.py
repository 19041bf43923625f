"""The filters, head models and experiments of Chen, Särkkä and Godsill, as published.

They need the amplitude to be known, so they serve to check the paper's claims. For
recordings, use :class:`mne_gmpf.GMPFSolver`.
"""

from ._experiment import Score, Simulation, score, simulate
from ._solver import PaperSolver

__all__ = ["PaperSolver", "Score", "Simulation", "score", "simulate"]
