"""The sources as tables: a data frame, text and HTML."""

from dataclasses import replace
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._head.subject import subject_folder
from .._input.checks import check_type
from .._typing import Array
from .atlas import hemispheres, labels, to_mni
from .colors import color
from .overview import diffuse_course, diffuse_shade, notable_candidates, notable_diffuse
from .record import Record

if TYPE_CHECKING:
    import pandas

UNSURE = (
    "Unsure: these candidates are less likely than not. Do not report them as sources."
)
_OF_ANY_SOURCE = "Head (mm)", "90 % (mm)", "Extent (mm)", "Probability", "GOF (%)"
_UNBROKEN = 18  # characters


def data_frame(
    record: Record, subjects_dir: str | Path | None, atlas: str
) -> "pandas.DataFrame":
    """Tabulate each sample of each source."""
    import pandas  # slow to import, and only needed here

    check_type(atlas, str, "atlas", "the name of a parcellation")
    anatomy, sources = record.anatomy, record.sources

    def stack(parts: list[Array], *shape: int, dtype: type = float) -> Array:
        return np.concatenate([np.zeros((0, *shape), dtype), *parts])

    pos = stack([source.pos for source in sources], 3)
    samples = stack([source.samples for source in sources], dtype=int)
    lengths = np.array([len(source.samples) for source in sources], int)
    space, vertices = anatomy.surface_vertices(anatomy.own_vertices(pos))
    folder = subject_folder(anatomy.subject, subjects_dir)
    frames = dict(head=pos, mri=anatomy.to_mri(pos))
    if (mni := to_mni(frames["mri"], anatomy.subject, folder)) is not None:
        frames["mni"] = mni
    columns = dict(
        time=record.times[samples],
        source=np.repeat(np.array(record.names, str), lengths),
        **{
            f"{name}_{x}": xyz[:, k]
            for name, xyz in frames.items()
            for k, x in enumerate("xyz")
        },
        hemisphere=hemispheres(anatomy, space, frames.get("mni", frames["mri"])[:, 0]),
        amplitude=stack([source.amplitude for source in sources]),
        radius=stack([source.credible_radius(anatomy.mesh, 0.9) for source in sources]),
        gof=record.gof[samples],
    )
    names = labels(anatomy, folder, atlas, space, vertices, frames["mri"])
    if names is not None:
        columns["label"] = names
    columns["probability"] = np.repeat([s.probability for s in sources], lengths)
    columns["extent"] = np.repeat([s.extent for s in sources], lengths)
    if record.rhythm:
        columns["power_ratio"] = np.repeat(record.rhythm.power_ratio, lengths)
    return pandas.DataFrame(columns)


def headline(record: Record) -> str:
    """Describe a result in a line."""
    n, times = len(record.sources), record.times
    comment = f"{record.comment!r}, " if record.comment else ""
    diffuse = notable_diffuse(record)
    share = f"{100 * diffuse.share:.0f} % diffuse, " if diffuse else ""
    if count := len(notable_candidates(record)):
        share += f"{count} unsure candidate{'' if count == 1 else 's'}, "
    return (
        f"{comment}{n} source{'' if n == 1 else 's'}, {share}{1e3 * times[0]:z.0f} to "
        f"{1e3 * times[-1]:z.0f} ms, {record.info['nchan']} channels"
    )


def diffuse_sentence(record: Record) -> str:
    """Say how large the diffuse part is, and when and where; nothing if it is small."""
    if not (diffuse := notable_diffuse(record)):
        return ""
    rr = record.anatomy.mesh.rr
    top = rr[diffuse_shade(diffuse, rr, rr).argmax()]
    place = " ".join(f"{round(1e3 * x)}" for x in top)
    time = 1e3 * record.times[diffuse_course(diffuse).argmax()]
    what, when = (
        ("change", "") if record.rhythm else ("response", f"at {time:z.0f} ms, ")
    )
    start = "The" if record.sources else "No dipole stands out. The"
    return (
        f"{start} {what} is {100 * diffuse.share:.0f} % diffuse (widespread), most "
        f"strongly {when}around {place} mm in the head frame."
    )


def peak_rows(frame: "pandas.DataFrame") -> list[dict[str, str]]:
    """Describe each source at its peak, in the units that people read."""
    rows = []
    for name, life in frame.groupby("source", sort=False):
        peak = life.loc[life["amplitude"].abs().idxmax()]
        head = life[["head_x", "head_y", "head_z"]].to_numpy()
        start, end = 1e3 * life["time"].iloc[[0, -1]]
        row = {
            "Source": str(name),
            "Side": peak["hemisphere"],
            "Active (ms)": f"{start:z.0f} to {end:z.0f}",
            "Peak (ms)": f"{1e3 * peak['time']:z.0f}",
            "nAm": f"{1e9 * peak['amplitude']:z.1f}",
            "Head (mm)": " ".join(f"{1e3 * peak[f'head_{x}']:z.1f}" for x in "xyz"),
            "90 % (mm)": f"{1e3 * peak['radius']:.1f}",
            "Extent (mm)": ""
            if np.isnan(peak["extent"])
            else f"{1e3 * peak['extent']:.0f}",
            "Probability": probability_text(peak["probability"]),
            "GOF (%)": f"{peak['gof']:.0f}",
            "Moves": "yes" if np.ptp(head, axis=0).any() else "no",
        }
        if "power_ratio" in life:  # a rhythm stands still, and has no peak
            rms = np.sqrt(np.square(life["amplitude"]).mean())
            row = {
                "Source": row["Source"],
                "Side": row["Side"],
                "Power ratio": f"{peak['power_ratio']:.3g}",
                "RMS (nAm)": f"{1e9 * rms:.1f}",
                **{key: row[key] for key in _OF_ANY_SOURCE},
            }
        if "mni_x" in life:
            row["MNI (mm)"] = " ".join(f"{round(peak[f'mni_{x}'])}" for x in "xyz")
        if "label" in life:
            row["Label"] = peak["label"]
        rows.append(row)
    return rows


def candidate_rows(
    record: Record, subjects_dir: str | Path | None
) -> list[dict[str, str]]:
    """Describe the candidates that are worth showing, as `peak_rows` does."""
    if not (candidates := notable_candidates(record)):
        return []
    alone = replace(record, sources=list(candidates), rhythm=None)
    rows = peak_rows(data_frame(alone, subjects_dir, "aparc"))
    left_out = {"Source", "Active (ms)", "GOF (%)", "Moves"}
    left_out |= {"Peak (ms)", "nAm"} if record.rhythm else set()
    return [
        {"Unsure": name} | {key: row[key] for key in row if key not in left_out}
        for name, row in zip(record.candidate_names, rows, strict=True)
    ]


def probability_text(value: float) -> str:
    """Round without claiming certainty; blank if not known."""
    if np.isnan(value):
        return ""
    return ">0.99" if value > 0.99 else f"{value:.2f}"


def text_table(rows: list[dict[str, str]]) -> str:
    """Align `rows` under their keys."""
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def html_summary(
    record: Record,
    subjects_dir: str | Path | None = None,
    frame: "pandas.DataFrame | None" = None,
) -> str:
    """Describe a result for a notebook or a report; `frame` saves tabulating again."""
    if frame is None:
        frame = data_frame(record, subjects_dir, "aparc")
    text = f"<p><strong>GMPFResult</strong>: {escape(headline(record))}</p>"
    for message in record.warnings:
        text += f"<p><strong>Warning:</strong> {escape(message)}</p>"
    if rows := peak_rows(frame):
        dots = [f'<td style="color:{color(k)}">&#9679;</td>' for k in range(len(rows))]
        text += html_table(rows, dots)
    if sentence := diffuse_sentence(record):
        text += f"<p>{sentence}</p>"
    if rows := candidate_rows(record, subjects_dir):
        text += f"<p>{UNSURE}</p>" + html_table(rows, ["<td>&#9675;</td>"] * len(rows))
    return text


def html_conditions(records: dict[str, Record]) -> str:
    """Tabulate each dipole's peak in each condition where it is active."""
    rows = []
    for condition, record in records.items():
        row = {"Condition": condition}
        for name, source in zip(record.names, record.sources, strict=True):
            size, sample = source.amplitude[source.peak], source.samples[source.peak]
            peak = f"{1e9 * size:z.1f} nAm at {1e3 * record.times[sample]:z.0f} ms"
            state = "not active" if source.probability < 0.5 else peak
            row[name] = f"{state} ({probability_text(source.probability)})"
        share = record.diffuse.share if record.diffuse else 0
        rows.append(row | {"Diffuse (%)": f"{100 * share:.0f}"})
    table = html_table(rows, ["<td></td>"] * len(rows))
    return f"<p>Each dipole's peak, and its probability of being active.</p>{table}"


def html_table(rows: list[dict[str, str]], leads: list[str]) -> str:
    """Lay out `rows` of text, each after its cell of markup in `leads`."""
    header = "".join(f"<th>{escape(key)}</th>" for key in rows[0])
    body = "".join(
        f"<tr>{lead}{''.join(map(_cell, row.values()))}</tr>"
        for lead, row in zip(leads, rows, strict=True)
    )
    return (
        '<div style="overflow-x:auto;font-size:0.85em">'
        f'<table class="table table-sm"><thead><tr><th></th>{header}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def _cell(text: str) -> str:
    """Keep coordinates and spans on one line, and let longer text wrap."""
    style = "white-space:nowrap" if len(text) <= _UNBROKEN else "min-width:7.5em"
    return (f'<td style="{style}">' if " " in text else "<td>") + f"{escape(text)}</td>"
