"""GMPFResult: the public face of a fit."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ._head.anatomy import Estimate
from ._input.checks import check_number, check_size, check_type, check_window
from ._record import io, table
from ._record.overview import notable_candidates, notable_diffuse
from ._record.record import Record
from ._record.source import SourceRecord
from ._record.time_courses import time_courses
from ._typing import Array

if TYPE_CHECKING:
    import pandas
    import pyvista
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class GMPFResult:
    """The sources found in a recording, and how certain they are.

    Returned by :meth:`GMPFSolver.fit` and :func:`read_result`. It needs neither the
    Forward nor the data any more.
    """

    def __init__(self, record: Record) -> None:
        self._record = record

    def __repr__(self) -> str:
        return f"<GMPFResult | {table.headline(self._record)}>"

    def _repr_html_(self) -> str:
        html = table.html_summary(self._record)
        if notable_diffuse(self._record) or notable_candidates(self._record):
            from ._viz.views import views_html

            html += views_html(self._record)
        return html

    @property
    def dipoles(self) -> list[mne.Dipole]:
        """One :class:`mne.Dipole` per source, strongest first.

        Each covers the samples of its life. ``gof`` and ``khi2`` are those of all
        dipoles together, on whitened data. ``conf`` has 95 % limits. They are copies:
        changing one does not change the result.
        """
        return deepcopy(self._dipoles)

    @cached_property
    def _dipoles(self) -> list[mne.Dipole]:
        return self._as_dipoles(self._record.sources, self._record.names)

    def _as_dipoles(
        self, sources: Sequence[SourceRecord], names: list[str]
    ) -> list[mne.Dipole]:
        r = self._record
        nfree = r.rank - r.n_dipoles
        return [
            source.to_dipole(r.anatomy.mesh, r.times, r.gof, r.khi2, nfree, name)
            for name, source in zip(names, sources, strict=True)
        ]

    @property
    def extent(self) -> Array:
        """The width of each source in m, shape (n_dipoles,).

        It is the standard deviation of the active cortex about the dipole, along each
        axis. A few mm is a point, as far as the data can tell. From 9 mm on, the source
        can be an area, whose ``ori`` turns with time. It is NaN if read from a file of
        format 1 to 3.
        """
        return np.array([source.extent for source in self._record.sources], float)

    @property
    def candidates(self) -> list[mne.Dipole]:
        """Up to three sources that are less likely than not, the likeliest first.

        They are hints, and may exclude each other. They are no part of :attr:`fitted`,
        and their ``gof`` is that of :attr:`dipoles`. The list is empty where the data
        hold nothing but noise.
        """
        return self._as_dipoles(self._record.candidates, self._record.candidate_names)

    @property
    def candidate_probability(self) -> Array:
        """The :attr:`probability` of each of :attr:`candidates`: one half at most."""
        return np.array([c.probability for c in self._record.candidates], float)

    @property
    def probability(self) -> Array:
        """The probability that each dipole is a source.

        It is that of a source within 20 mm, plus the extent of an area. The
        alternatives are noise, ongoing or diffuse activity, and an arrangement with no
        dipole that near. Of conditions fitted together, it is the probability of being
        active in this one. Shape (n_dipoles,). It is NaN in a file of format 1.
        """
        return np.array([source.probability for source in self._record.sources], float)

    @property
    def trial(self) -> int | None:
        """Which trial was fitted, as in ``epochs.selection``; else ``None``."""
        return self._record.trial

    @property
    def warnings(self) -> list[str]:
        """The warnings that the fit gave."""
        return list(self._record.warnings)

    @property
    def times(self) -> Array:
        """The times of the window, in seconds, shape (n_times,)."""
        return self._record.times.copy()

    @property
    def n_dipoles(self) -> Array:
        """The number of dipoles alive at each time, shape (n_times,)."""
        return self._record.n_dipoles

    @property
    def n_dipoles_probability(self) -> Array:
        """The probability of 0, 1, 2, ... dipoles, shape (n_times, n_numbers)."""
        return self._record.number_probability.copy()

    @property
    def gof(self) -> Array:
        """The share of the whitened data explained at each time, in %."""
        return self._record.gof.copy()

    @property
    def noise_scale(self) -> float:
        """The noise variance found, over what the covariance and nave predict."""
        return self._record.noise_scale

    @property
    def measured(self) -> mne.Evoked:
        """The channels and times that were fitted, with projectors applied."""
        return self._record.evoked(self._record.measured)

    @property
    def fitted(self) -> mne.Evoked:
        """The field of the dipoles. That of an area is more than its dipole's."""
        return self._record.evoked(self._record.fitted)

    @property
    def residual(self) -> mne.Evoked:
        """The measured less the fitted field."""
        return self._record.evoked(self._record.measured - self._record.fitted)

    @property
    def diffuse(self) -> mne.Evoked:
        """The field of the widespread activity that no dipole stands for.

        It is a part of :attr:`residual`.
        """
        return self._record.evoked(self._record.diffuse_field)

    @property
    def diffuse_share(self) -> float:
        """The share of the response that is diffuse, from 0 to 1.

        It is the whitened energy of :attr:`diffuse` over that of it and :attr:`fitted`.
        It is NaN if the fit had no diffuse part, as in a file of format 1 or 2.
        """
        return self._record.diffuse.share if self._record.diffuse else np.nan

    @property
    def power_ratio(self) -> Array | None:
        """Each dipole's power in the band, over that in the reference.

        Shape (n_dipoles,): above 1 for a rise and below for a fall. It includes the
        ongoing activity at that place. ``None`` unless the result is a rhythm's.
        """
        rhythm = self._record.rhythm
        return rhythm.power_ratio.copy() if rhythm else None

    @property
    def rois(self) -> list[dict[str, Array]]:
        """The regions of interest of the whole window, largest first.

        Each has ``'pos'``, the (n, 3) points drawn from the map, and ``'center'``,
        their mean, in the head frame in m. A region is a hint, not a source.
        """
        rr = self._record.anatomy.mesh.rr
        return [dict(pos=rr[roi], center=rr[roi].mean(0)) for roi in self._record.rois]

    @property
    def roi_map(self) -> Estimate:
        """The map that regions are drawn from, dSPM by default, with its peak at 1.

        It has at most 1500 vertices, and 60 time points.
        """
        return self._record.roi_map()

    @property
    def diagnostics(self) -> dict[str, Array]:
        """The state of the forward filter at each time.

        ``'n_particles'`` and ``'effective_sample_size'`` are summed over the dipoles
        that the step renewed; ``'n_rois'`` counts the regions of interest.
        """
        names = "n_particles", "effective_sample_size", "n_rois"
        return dict(zip(names, self._record.diagnostics.T.copy(), strict=True))

    @property
    def settings(self) -> dict[str, Any]:
        """The solver's options, its ``'seed'`` and the packages' ``'versions'``."""
        return deepcopy(self._record.settings | dict(versions=self._record.versions))

    def credible_radius(
        self, level: float = 0.9, *, head_error: bool = True
    ) -> list[Array]:
        """Compute how far each source may be from its dipole.

        Parameters
        ----------
        level : float
            The posterior probability inside the sphere, between 0 and 1.
        head_error : bool
            Whether to include the errors of the head model and the width of the
            source. ``False`` gives the noise's share alone.

        Returns
        -------
        radii : list of ndarray
            For each dipole, the radius in m at each sample of its life.
        """
        level, mesh = check_number(level, "level", 0, 1), self._record.anatomy.mesh
        cure = "The size of the error is an argument of GMPFSolver."
        check_type(head_error, bool | np.bool_, "head_error", "True or False", cure)
        sources = self._record.sources
        if not head_error:
            exact = np.zeros((3, 3))
            sources = [replace(s, head_covariance=exact, width=0.0) for s in sources]
        return [source.credible_radius(mesh, level) for source in sources]

    def posterior_map(
        self, tmin: float | None = None, tmax: float | None = None
    ) -> Estimate:
        """Map where the dipoles probably are.

        Parameters
        ----------
        tmin, tmax : float | None
            The times to map, in seconds. ``None`` is the window's edge.

        Returns
        -------
        stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
            The expected number of dipoles at each source point of the Forward, with
            the errors of the head model and the sources' widths. At each time the
            values sum to :attr:`n_dipoles`.
        """
        return self._record.posterior_map(self._samples(tmin, tmax))

    def diffuse_map(
        self, tmin: float | None = None, tmax: float | None = None
    ) -> Estimate:
        """Map the diffuse activity.

        Parameters
        ----------
        tmin, tmax : float | None
            The times to map, in seconds. ``None`` is the window's edge.

        Returns
        -------
        stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
            The size of the current at each source point, in Am. It is a minimum-norm
            estimate of :attr:`diffuse`, and as blurred as any such map.
        """
        return self._record.diffuse_map(self._samples(tmin, tmax))

    def _samples(self, tmin: float | None, tmax: float | None) -> Array:
        r = self._record
        window = check_window(r.times, r.info["sfreq"], tmin, tmax)
        size = len(r.times[window]) * len(r.anatomy.mesh.rr)
        check_size(size, "The map", "Map less at a time, with tmin and tmax.")
        return np.arange(len(r.times))[window]

    def time_courses(self, inst: mne.Evoked | mne.BaseEpochs) -> Array:
        """Fit the amplitudes of these dipoles to other data, by least squares.

        Parameters
        ----------
        inst : mne.Evoked | mne.Epochs
            Data from the same sensors and head position. Bad channels may differ.

        Returns
        -------
        amplitudes : ndarray, shape ([n_epochs, ]n_dipoles, n_times)
            In Am, at all times of ``inst``. Each dipole is held at the position and
            orientation of its peak.
        """
        return time_courses(self._record, inst)

    def to_data_frame(
        self, subjects_dir: str | Path | None = None, atlas: str = "aparc"
    ) -> "pandas.DataFrame":
        """Tabulate the dipoles, one row per source and sample of its life.

        Parameters
        ----------
        subjects_dir : path-like | None
            The FreeSurfer folder. ``None`` uses MNE's ``SUBJECTS_DIR``, if it is set.
        atlas : str
            The parcellation that names the regions. In a volume they come from
            ``mri/<atlas>+aseg.mgz``, ``mri/<atlas>.mgz`` or else ``mri/aseg.mgz``.

        Returns
        -------
        frame : pandas.DataFrame
            ``time`` (s), ``source`` (the dipole's name), ``head_x`` to ``head_z`` and
            ``mri_x`` to ``mri_z`` (m), ``hemisphere``, ``amplitude`` (Am), ``radius``
            (90 %, m), ``gof`` (%), ``probability`` and ``extent`` (m). Where the
            subject has a Talairach transform or is fsaverage, also ``mni_x`` to
            ``mni_z`` (mm, as MNE gives them); where it has the atlas or the volumes
            have names, ``label``. A rhythm adds ``power_ratio``, and its ``amplitude``
            is the band's RMS.
        """
        return table.data_frame(self._record, subjects_dir, atlas)

    def save(self, fname: str | Path, overwrite: bool = False) -> None:
        """Write the result to a file, for :func:`read_result`.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``-gmpf.h5``.
        overwrite : bool
            Whether to replace an existing file. If writing fails, that file stays.
        """
        io.write_record(self._record, fname, overwrite)

    def plot(self, axes: Sequence["Axes"] | None = None, show: bool = True) -> "Figure":
        """Plot positions, amplitudes, the number of dipoles and the fit to the data.

        A diffuse part of a tenth or more shades the views, and its time course lies
        behind the amplitudes. A rhythm has the dipoles' spectra and power ratios in
        place of the number and the fit, and spectra in place of the waveforms.

        Parameters
        ----------
        axes : list of matplotlib.axes.Axes | None
            Six axes: three views, then the three panels of the dipoles. Three more for
            each type of channel take the sensors' waveforms or spectra.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure. Filled circles and bands are 90 % credible, and a dashed circle
            is a source's extent. Hollow markers are unsure :attr:`candidates`.
        """
        from ._viz.summary import plot_summary

        return plot_summary(self._record, axes, show)

    def plot_fields(
        self,
        time: float | None = None,
        ch_type: str | None = None,
        axes: Sequence["Axes"] | None = None,
        show: bool = True,
    ) -> "Figure":
        """Plot the measured, fitted and residual field maps on one scale.

        Those of a rhythm show the band's power less that in the reference.

        Parameters
        ----------
        time : float | None
            The time in seconds. ``None`` is the peak of the strongest dipole. A rhythm
            takes none.
        ch_type : 'mag' | 'grad' | 'eeg' | None
            The channels to show. ``None`` gives a row to each type.
        axes : list of matplotlib.axes.Axes | None
            Three axes per channel type.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ._viz.fields import plot_fields

        return plot_fields(self._record, time, ch_type, axes, show)

    def plot_diagnostics(
        self, axes: Sequence["Axes"] | None = None, show: bool = True
    ) -> "Figure":
        """Plot the particle count, effective sample size and ROI count over time.

        Parameters
        ----------
        axes : list of matplotlib.axes.Axes | None
            Three axes.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ._viz.summary import plot_diagnostics

        return plot_diagnostics(self._record, axes, show)

    def plot_mri(
        self,
        subjects_dir: str | Path | None = None,
        time: float | None = None,
        level: float = 0.9,
        *,
        axes: Sequence["Axes"] | None = None,
        show: bool = True,
    ) -> "Figure":
        """Plot each dipole and its credible region on three slices of the MRI.

        Parameters
        ----------
        subjects_dir : path-like | None
            The FreeSurfer folder, with the subject's ``mri/T1.mgz``. ``None`` uses
            MNE's ``SUBJECTS_DIR``.
        time : float | None
            Draw the dipoles alive at this time. ``None`` draws each at its own peak.
        level : float
            The probability inside the credible regions.
        axes : list of matplotlib.axes.Axes | None
            Three axes per dipole drawn: sagittal, coronal and axial.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure. Left is on the left, and the axes are MRI coordinates in mm.
        """
        from ._viz.mri import plot_mri

        return plot_mri(self._record, subjects_dir, time, level, axes, show)

    def plot_3d(
        self,
        time: float | None = None,
        level: float = 0.9,
        *,
        fname: str | Path | None = None,
        overwrite: bool = False,
        show: bool = True,
    ) -> "pyvista.Plotter":
        """Draw arrows, paths and credible regions in a translucent cortex.

        Uses the Forward's own surfaces, or the outline of its volumes, so it needs no
        FreeSurfer folder and no Qt. The views are from the left, from above and from
        the right; from a side, the dipoles of the far hemisphere are faint. A diffuse
        part of a tenth or more shades the anatomy, by its RMS over the window.

        Parameters
        ----------
        time : float | None
            Draw the dipoles alive at this time. ``None`` draws each at its own peak.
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
            The scene, in the head frame in m.

        Raises
        ------
        RuntimeError
            If the machine has no OpenGL.
        """
        from ._viz.cortex import plot_3d

        return plot_3d(self._record, time, level, fname, overwrite, show)

    def plot_brain(
        self,
        subjects_dir: str | Path | None = None,
        surface: str = "white",
        overlay: str | mne.SourceEstimate = "posterior",
        *,
        hemi: str = "both",
        time: float | None = None,
        show: bool = True,
        **kwargs: Any,
    ) -> "mne.viz.Brain":
        """Draw the dipoles into MNE's Brain, where they follow the time slider.

        Parameters
        ----------
        subjects_dir : path-like | None
            The FreeSurfer folder. ``None`` uses MNE's ``SUBJECTS_DIR``.
        surface : 'white' | 'inflated'
            The surface. On the inflated one, arrows stand on it like its normal.
        overlay : 'posterior' | 'diffuse' | 'roi' | mne.SourceEstimate
            The map under the dipoles: :meth:`posterior_map`, :meth:`diffuse_map`,
            :attr:`roi_map` (dSPM by default), or your own. Of a volume's map, the part
            on the cortex is shown.
        hemi : 'both' | 'lh' | 'rh'
            The hemispheres to draw.
        time : float | None
            The time to start at. ``None`` is the peak of the strongest dipole.
        show : bool
            Whether to show the window.
        **kwargs
            Passed to :meth:`mne.SourceEstimate.plot`.

        Returns
        -------
        brain : mne.viz.Brain
            The figure.

        Raises
        ------
        RuntimeError
            If the machine has no OpenGL, or no Qt and display outside a notebook.
        """
        from ._viz.brain import plot_brain

        return plot_brain(
            self._record, subjects_dir, surface, overlay, hemi, time, show, kwargs
        )

    def add_to_report(
        self,
        report: "mne.Report",
        title: str | None = None,
        subjects_dir: str | Path | None = None,
    ) -> None:
        """Add the table of sources, the warnings and the figures to a report.

        Without OpenGL, a note takes the place of the 3D view.

        Parameters
        ----------
        report : mne.Report
            The report.
        title : str | None
            The section's title. ``None`` is the data's comment.
        subjects_dir : path-like | None
            The FreeSurfer folder, for MNI positions, atlas labels and MRI slices.
            ``None`` uses the report's.
        """
        from ._viz.report import add_to_report

        add_to_report(self._record, report, title, subjects_dir)
