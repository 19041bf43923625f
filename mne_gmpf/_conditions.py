"""GMPFConditions: the results of conditions that share their dipoles."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ._input.checks import check_type
from ._record.record import Record
from ._record.table import html_conditions
from ._result import GMPFResult

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class GMPFConditions(dict[str, GMPFResult]):
    """A dict from names to results that list the same dipoles.

    Returned by :meth:`GMPFSolver.fit_conditions`. Save each result by itself; to have
    the figure and the table again, pass a dict of the results that were read.
    """

    def _repr_html_(self) -> str | None:
        try:
            return html_conditions(self._records())
        except (TypeError, ValueError):  # it was edited, and shows as any dict does
            return None

    def to_data_frame(
        self, subjects_dir: str | Path | None = None, atlas: str = "aparc"
    ) -> "pandas.DataFrame":
        """Tabulate all conditions.

        Parameters
        ----------
        subjects_dir : path-like | None
            The FreeSurfer folder, as in :meth:`GMPFResult.to_data_frame`.
        atlas : str
            The parcellation that names the regions.

        Returns
        -------
        frame : pandas.DataFrame
            ``condition``, and then the columns of :meth:`GMPFResult.to_data_frame`.
        """
        import pandas  # slow to import, and only needed here

        frames = {
            n: self[n].to_data_frame(subjects_dir, atlas) for n in self._records()
        }
        table = pandas.concat(frames, names=["condition"])
        return table.reset_index(level=0).reset_index(drop=True)

    def plot(self, axes: Sequence["Axes"] | None = None, show: bool = True) -> "Figure":
        """Plot each dipole's amplitude in each condition, and its place from above.

        Parameters
        ----------
        axes : list of matplotlib.axes.Axes | None
            One per dipole, or one if there is no dipole.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure. Bands are 90 % credible. A line is dashed, with no band, where
            the dipole is probably not active in that condition. More than twelve
            conditions, such as spikes, get thin lines and the mean of the active ones.
        """
        from ._viz.conditions import plot_conditions

        return plot_conditions(self._records(), axes, show)

    def _records(self) -> dict[str, Record]:
        for result in self.values():
            check_type(result, GMPFResult, "Each value", "a GMPFResult")
        records = {name: result._record for name, result in self.items()}
        places = [[s.pos[0] for s in record.sources] for record in records.values()]
        if not places or not all(np.array_equal(places[0], other) for other in places):
            raise ValueError(
                "These results do not share their dipoles, or there is none. Take them "
                "from one call of fit_conditions."
            )
        return records
