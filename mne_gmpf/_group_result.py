"""GMPFGroup: the public face of a group's fit."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import mne

from ._conditions import GMPFConditions
from ._input.checks import check_number, check_option, listing
from ._record import group_table, io
from ._record.group import GroupRecord
from ._result import GMPFResult
from ._typing import Array

if TYPE_CHECKING:
    import pandas
    import pyvista
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class GMPFGroup(Mapping[str, GMPFResult | GMPFConditions]):
    """The sources that people have in common.

    Returned by :func:`fit_group` and :func:`read_result`. It maps each person's name to
    their :class:`GMPFResult`, or :class:`GMPFConditions`. Those list the group's
    dipoles in the group's order, over one time axis, and their ``probability`` is that
    of the person's having each.
    """

    def __init__(self, record: GroupRecord) -> None:
        self._record = record
        self._results: dict[str, GMPFResult | GMPFConditions] = {}
        for person in record.people:
            own = {str(x.comment): GMPFResult(x) for x in person.records}
            self._results[person.name] = (
                GMPFConditions(own) if record.conditions else own.popitem()[1]
            )

    def __getitem__(self, name: str) -> GMPFResult | GMPFConditions:
        if name not in self._results:
            known = listing(list(map(repr, self)))
            raise KeyError(f"There is no person {name!r}. The group has {known}.")
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"<GMPFGroup | {group_table.headline(self._record)}>"

    def _repr_html_(self) -> str:
        return group_table.html_summary(self._record)

    @property
    def mni(self) -> Array:
        """The (sources, 3) common places in MNI305, in mm.

        The source that stands out most from the noise, over all people, comes first.
        """
        return self._record.mni.copy()

    @property
    def probability(self) -> Array:
        """For each source, the probability that people have one in common there."""
        return self._record.probability.copy()

    @property
    def prevalence(self) -> Array:
        """For each source, the expected share of the population that has it.

        It is at least a quarter. People in whom it is too faint to tell draw it towards
        0.7.
        """
        return self._record.prevalence.copy()

    @property
    def times(self) -> Array:
        """The times that were fitted, in seconds."""
        return self._record.times.copy()

    @property
    def warnings(self) -> list[str]:
        """The warnings that the fit gave."""
        return list(self._record.warnings)

    def credible_radius(self, level: float = 0.9) -> Array:
        """Compute the radius about each common place that holds it.

        Parameters
        ----------
        level : float
            The probability inside the radius.

        Returns
        -------
        radius : ndarray, shape (n_sources,)
            In m, as in :meth:`GMPFResult.credible_radius`. It includes the errors that
            all heads share. People's own places scatter more widely.
        """
        return 1e-3 * self._record.radius(check_number(level, "level", 0, 1))

    def time_courses(self, condition: str | None = None) -> Array:
        """Return everyone's amplitudes, in the shape that :mod:`mne.stats` takes.

        A person's sign is turned, in all conditions alike, to agree with the group's
        main time course, whose peak is positive. So test differences between
        conditions, and never one condition against zero: see :doc:`/groups`.

        Parameters
        ----------
        condition : str | None
            The condition's name. ``None`` if people have one recording each.

        Returns
        -------
        amplitudes : ndarray, shape (n_people, n_times, n_sources)
            In Am. NaN for a person who has no trial in that condition.
        """
        names: list[str | None] = [*self._record.conditions] or [None]
        if condition not in names:
            check_option(condition, names, "condition")
        return self._record.courses[names.index(condition)].copy()

    def to_data_frame(self) -> "pandas.DataFrame":
        """Tabulate the dipoles, one row per person, condition and source.

        Returns
        -------
        frame : pandas.DataFrame
            ``person``, ``condition`` if there are any, and ``source``; the
            ``probability`` that the person has it; the person's own ``mni_x`` to
            ``mni_z`` (mm) and 90 % ``radius`` (m); ``amplitude`` (Am), the mean while
            the group's mean is above half its peak; and the person's own
            ``peak_amplitude`` (Am) and ``peak_time`` (s). Signs are those of
            :meth:`time_courses`.
        """
        return group_table.data_frame(self._record)

    def save(self, fname: str | Path, overwrite: bool = False) -> None:
        """Write the group and everyone's results to one file, for :func:`read_result`.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``-gmpf.h5``.
        overwrite : bool
            Whether to replace an existing file. If writing fails, that file stays.
        """
        io.write_record(self._record, fname, overwrite)

    def plot(self, axes: Sequence["Axes"] | None = None, show: bool = True) -> "Figure":
        """Plot each source among people's own places, and its time courses.

        Parameters
        ----------
        axes : list of matplotlib.axes.Axes | None
            Three per source, or three if there is none.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure. A circle is 90 % credible. A person's dot is hollow if they
            probably lack the source. Lines are the mean of all people, and bands its
            standard error.
        """
        from ._viz.group import plot_group

        return plot_group(self._record, axes, show)

    def plot_3d(
        self,
        level: float = 0.9,
        *,
        fname: str | Path | None = None,
        overwrite: bool = False,
        show: bool = True,
    ) -> "pyvista.Plotter":
        """Draw the common places, and those of the people who have them, in a cortex.

        Parameters
        ----------
        level : float
            The probability inside the credible spheres.
        fname : path-like | None
            A PNG file to write. No window opens then.
        overwrite : bool
            Whether to replace that file.
        show : bool
            Whether to open a window, where there is a display.

        Returns
        -------
        plotter : pyvista.Plotter
            The scene, in MNI305 in m.

        Raises
        ------
        RuntimeError
            If the machine has no OpenGL.
        """
        from ._viz.cortex import group_scene, present

        scene = group_scene(self._record, check_number(level, "level", 0, 1))
        return present(scene, fname, overwrite, show)

    def add_to_report(self, report: mne.Report, title: str = "Group") -> None:
        """Add the tables of sources and of people, the warnings and the figures.

        Parameters
        ----------
        report : mne.Report
            The report.
        title : str
            The section's title.
        """
        from ._viz.report import add_group

        add_group(self._record, report, title)
