"""A group as tables and text."""

from html import escape
from typing import TYPE_CHECKING

import numpy as np

from .colors import color
from .group import GroupRecord
from .table import html_table, probability_text

if TYPE_CHECKING:
    import pandas

_COLUMNS = (
    "person condition source probability mni_x mni_y mni_z radius amplitude "
    "peak_amplitude peak_time"
)


def data_frame(group: GroupRecord) -> "pandas.DataFrame":
    """Tabulate each source in each condition of each person."""
    import pandas  # slow to import, and only needed here

    spans, rows = [group.peak_span(k) for k in range(len(group.mni))], []
    for p, person in enumerate(group.people):
        first = person.records[0]
        radii = [s.credible_radius(first.anatomy.mesh, 0.9)[0] for s in first.sources]
        for record in person.records:
            for k, course in enumerate(group.courses[group.column(record), p].T):
                peak = np.abs(course).argmax()
                names = person.name, record.comment, group.names[k]
                place = person.probability[k], *person.mni[k], radii[k]
                sizes = course[spans[k]].mean(), course[peak], group.times[peak]
                rows.append((*names, *place, *sizes))
    frame = pandas.DataFrame(rows, columns=_COLUMNS.split())
    return frame if group.conditions else frame.drop(columns="condition")


def headline(group: GroupRecord) -> str:
    """Describe a group in a line."""
    count, (start, stop) = len(group.mni), 1e3 * group.times[[0, -1]]
    parts = [
        f"{len(group.people)} people",
        f"{count} common source{'s' * (count != 1)}",
    ]
    if len(group.conditions) > 1:
        parts.append(f"{len(group.conditions)} conditions")
    return ", ".join([*parts, f"{start:z.0f} to {stop:z.0f} ms"])


def source_rows(group: GroupRecord) -> list[dict[str, str]]:
    """Describe each common source as text."""
    has = np.sum([person.probability > 0.5 for person in group.people], 0)
    means = np.nanmean(group.courses, (0, 1)).T
    return [
        {
            "Source": group.names[k],
            "MNI (mm)": " ".join(str(round(x)) for x in group.mni[k]),
            "90 % radius (mm)": f"{radius:.1f}",
            "Probability": probability_text(group.probability[k]),
            "Prevalence": f"{group.prevalence[k]:.2f}",
            "People": f"{has[k]} of {len(group.people)}",
            "Peak (ms)": f"{1e3 * group.times[means[k].argmax()]:z.0f}",
            "Mean nAm": f"{1e9 * means[k].max():z.1f}",
        }
        for k, radius in enumerate(group.radius(0.9))
    ]


def html_summary(group: GroupRecord) -> str:
    """Describe a group for a notebook or a report."""
    text = f"<p><strong>GMPFGroup</strong>: {headline(group)}</p>"
    for message in group.warnings:
        text += f"<p><strong>Warning:</strong> {escape(message)}</p>"
    if rows := source_rows(group):
        dots = [f'<td style="color:{color(k)}">&#9679;</td>' for k in range(len(rows))]
        text += html_table(rows, dots)
    return text


def html_people(group: GroupRecord) -> str:
    """Tabulate who has which source."""
    rows = [
        {"Person": person.name}
        | dict(zip(group.names, map(probability_text, person.probability), strict=True))
        for person in group.people
    ]
    table = html_table(rows, ["<td></td>"] * len(rows))
    return f"<p>The probability that each person has each source.</p>{table}"
