"""Matplotlib figures in MNE's manner: on the user's axes or on new ones."""

from collections.abc import Sequence
from typing import Any, cast

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def prepare_axes(
    axes: Sequence[Axes] | None, mosaic: Any, size: tuple[float, float], **options: Any
) -> tuple[Figure, list[Axes]]:
    """Check the user's `axes`, or make those of `mosaic`, whose keys count from 0."""
    n = np.max(mosaic) + 1
    if axes is None:
        fig, made = plt.subplot_mosaic(
            mosaic, figsize=size, layout="constrained", **options
        )
        return fig, [made[k] for k in range(n)]
    given = list(np.ravel(np.array(axes, object)))
    if len(given) != n or not all(isinstance(ax, Axes) for ax in given):
        raise ValueError(
            f"axes must be {n} Matplotlib axes, got {len(given)} object(s)."
        )
    return cast(Figure, given[0].figure), given


def finish(fig: Figure, show: bool) -> Figure:
    """Show `fig` if asked to, and if the backend can."""
    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return fig


def note(ax: Axes, text: str) -> None:
    """Say why a panel is empty."""
    ax.text(0.5, 0.7, text, ha="center", transform=ax.transAxes)
