from ._solver import GMPFSolver
