"""A result as a section of an mne.Report."""

from html import escape
from pathlib import Path

import matplotlib.pyplot as plt
import mne
from matplotlib.figure import Figure
from pandas import DataFrame

from .._head.subject import ANATOMICAL, find_image, subject_folder
from .._input.checks import check_type
from .._record import group_table
from .._record.group import GroupRecord
from .._record.overview import notable_candidates, notable_diffuse
from .._record.record import Record
from .._record.table import html_conditions, html_summary
from .conditions import plot_conditions
from .fields import plot_fields
from .group import plot_group
from .mri import plot_mri
from .opengl import has_opengl
from .summary import plot_diagnostics, plot_summary

_TAGS = ("gmpf",)


def add_to_report(
    record: Record,
    report: mne.Report,
    title: str | None,
    subjects_dir: str | Path | None,
    frame: DataFrame | None = None,
) -> None:
    """Add the table and all figures."""
    check_type(report, mne.Report, "report", "an mne.Report")
    section, captions = _section(record, title), _captions(record)

    def add(fig: Figure, name: str) -> None:
        report.add_figure(
            fig, name, caption=captions[name], section=section, tags=_TAGS
        )
        plt.close(fig)

    subject = record.anatomy.subject
    if subjects_dir is None and subject and report.subjects_dir:
        # the report's folder need not hold this subject, as with a template
        known = (Path(report.subjects_dir) / subject).is_dir()
        subjects_dir = report.subjects_dir if known else None
    add_table(record, report, title, subjects_dir, frame)
    add(plot_summary(record, None, False), "Summary")
    if record.sources and find_image(subject_folder(subject, subjects_dir), ANATOMICAL):
        try:
            slices = plot_mri(record, subjects_dir, None, 0.9, None, False)
        except ValueError as error:  # a damaged image
            report.add_html(escape(str(error)), "MRI", section=section, tags=_TAGS)
        else:
            add(slices, "MRI")
    if has_opengl():
        add(_snapshot(record), "3D view")
    else:
        note = "<p>There is no 3D view: this report was made without OpenGL.</p>"
        report.add_html(note, "3D view", section=section, tags=_TAGS)
    try:
        fields = plot_fields(record, None, None, None, False)
    except (ValueError, RuntimeError) as error:  # such as sensors that share a place
        note = f"<p>MNE cannot map these sensors: {escape(str(error))}</p>"
        report.add_html(note, "Field maps", section=section, tags=_TAGS)
    else:
        add(fields, "Field maps")
    if not record.rhythm:  # its filter takes a single step
        add(plot_diagnostics(record, None, False), "Diagnostics")


def add_conditions(records: dict[str, Record], report: mne.Report) -> None:
    """Add the table and the figure that compare conditions with shared dipoles."""
    options = dict(section="All conditions", tags=_TAGS)
    report.add_html(html_conditions(records), "Peaks", **options)
    fig = plot_conditions(records, None, False)
    caption = "Each dipole in each condition, and from above. Bands are 90 % credible."
    report.add_figure(fig, "Waveforms", caption=caption, **options)
    plt.close(fig)


def add_group(group: GroupRecord, report: mne.Report, title: str) -> None:
    """Add a group's tables and figures."""
    check_type(report, mne.Report, "report", "an mne.Report")
    options = dict(section=title, tags=_TAGS)
    report.add_html(group_table.html_summary(group), "Common sources", **options)
    if not len(group.mni):
        return
    places = "Circles and spheres are 90 % credible, and dots are people's own places."
    figures = {"Places and time courses": plot_group(group, None, False)}
    if has_opengl():
        figures["3D view"] = _snapshot(group)
    for name, fig in figures.items():
        report.add_figure(fig, name, caption=places, **options)
        plt.close(fig)
    report.add_html(group_table.html_people(group), "People", **options)


def add_table(
    record: Record,
    report: mne.Report,
    title: str | None,
    subjects_dir: str | Path | None,
    frame: DataFrame | None = None,
) -> None:
    """Add the table and the warnings alone."""
    table = html_summary(record, subjects_dir, frame)
    report.add_html(table, "Sources", section=_section(record, title), tags=_TAGS)


def _section(record: Record, title: str | None) -> str:
    return title or record.comment or "GMPF"


def _captions(record: Record) -> dict[str, str]:
    each = "Each dipole" if record.rhythm else "Each dipole at its peak"
    summary = (
        "Filled circles and bands are 90 % credible. A dashed circle is the extent."
    )
    if notable_candidates(record):
        summary += " Hollow markers with a question mark are unsure candidates."
    fields = "A pattern in the residual suggests a missed source."
    shading = ""
    if notable_diffuse(record):
        fields = "The residual holds the diffuse part."
        shading = " Purple is the diffuse part over the whole window, a blurred map."
    if record.rhythm:
        summary += " The spectra's shaded stretch is the fitted band."
        fields = (
            "The band's power less that in the reference. The residual holds any "
            "diffuse change, and what coherent dipoles add to each other."
        )
    return {
        "Summary": summary + shading,
        "MRI": f"{each}, with its 90 % credible region, and any extent dashed.",
        "3D view": f"{each}, with its 90 % credible sphere and any extent as rings. "
        f"From the side, those of the far hemisphere are faint.{shading}",
        "Field maps": fields,
        "Diagnostics": "The forward filter's state.",
    }


def _snapshot(record: Record | GroupRecord) -> Figure:
    from . import cortex  # PyVista is not needed without OpenGL

    if isinstance(record, GroupRecord):
        scene = cortex.group_scene(record, 0.9)
    else:
        scene = cortex.result_scene(record, None, 0.9)
    plotter = cortex.draw_scene(scene, on_screen=False)
    fig, ax = plt.subplots(figsize=(10.5, 3.6), layout="constrained")
    ax.imshow(plotter.screenshot(return_img=True))
    ax.set_axis_off()
    plotter.close()
    return fig
