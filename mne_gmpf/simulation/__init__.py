"""Recordings with known sources, for trying and testing the solver."""

from ._places import draw_path, draw_sources
from ._recordings import simulate_epochs, simulate_evoked

__all__ = ["draw_path", "draw_sources", "simulate_epochs", "simulate_evoked"]
