"""The tables that the commands print, and the files that they write."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import mne
import numpy as np

from .._record.overview import diffuse_rms, notable_diffuse
from .._record.record import Record
from .._record.table import (
    UNSURE,
    candidate_rows,
    diffuse_sentence,
    peak_rows,
    text_table,
)
from .._result import GMPFResult
from .folder import REPORT, TABLE, Folder
from .messages import Messages
from .text import distinct_names, file_stems, printable, spreadsheet_text

if TYPE_CHECKING:
    import pandas

_MOST_ILLUSTRATED = 12  # results; the report has only the table of any further one


class _Entry(NamedTuple):
    condition: str
    epoch: int | None
    title: str
    stem: str
    result: GMPFResult
    frame: "pandas.DataFrame"


class Output:
    """The folder for the results of `conditions`. It is checked before any fit."""

    def __init__(
        self,
        folder: Path,
        conditions: list[str],
        overwrite: bool,
        messages: Messages,
        extra: tuple[str, ...] = (),
        subjects_dir: Path | None = None,
    ) -> None:
        self._conditions = distinct_names(conditions)
        self._titles = distinct_names([name or "Unnamed" for name in conditions])
        self._stems, self._entries = file_stems(conditions), list[_Entry]()
        self._messages, self._subjects_dir = messages, subjects_dir
        stems = "|".join(map(re.escape, self._stems))
        ends = r"source-\d+\.dip|gmpf\.h5|diffuse-([lr]h\.stc|stc\.h5)"
        ours = re.compile(rf"({stems})(-epoch-\d+)?-({ends})", re.IGNORECASE)
        self._folder = Folder(
            folder, lambda name: bool(ours.fullmatch(name)) or name in extra, overwrite
        )
        self.folder = self._folder.path

    def title(self, index: int) -> str:
        """Name the condition at `index`, unlike any other."""
        return self._titles[index]

    def add(self, index: int, result: GMPFResult, epoch: int | None = None) -> None:
        """Keep a result of the condition at `index`."""
        title, stem = self._titles[index], self._stems[index]
        if epoch is not None:
            title, stem = f"{title}, epoch {epoch}", f"{stem}-epoch-{epoch:03d}"
        frame = result.to_data_frame(self._subjects_dir)
        self._entries.append(
            _Entry(self._conditions[index], epoch, title, stem, result, frame)
        )

    def print_last(self) -> None:
        """Print the table of the result that was added last."""
        entry = self._entries[-1]
        rows = peak_rows(entry.frame)
        parts = text_table(rows) if rows else "", diffuse_sentence(entry.result._record)
        text = "\n".join(filter(None, parts)) or "No source found."
        if rows := candidate_rows(entry.result._record, self._subjects_dir):
            text += f"\n{UNSURE}\n{text_table(rows)}"
        print("", printable(entry.title), text, sep="\n", flush=True)

    def write(
        self, more: Callable[[Path], None] | None = None, together: bool = False
    ) -> None:
        """Write all files aside, with any from `more`, and only then move them in."""
        if not self._entries:
            raise ValueError("No epoch could be fitted. The warnings above say why.")

        def write(draft: Path) -> None:
            self._write_into(draft, more)
            self._write_report(draft / REPORT, together)

        self._folder.fill(write)

    def _write_into(self, draft: Path, more: Callable[[Path], None] | None) -> None:
        for entry in self._entries:
            entry.result.save(draft / f"{entry.stem}-gmpf.h5")
            for k, dipole in enumerate(entry.result.dipoles):
                dipole.save(draft / f"{entry.stem}-source-{k + 1}.dip")
            _write_diffuse(entry.result._record, draft / f"{entry.stem}-diffuse")
        self._write_table(draft / TABLE)
        if more is not None:
            more(draft)

    def _write_table(self, path: Path) -> None:
        with open(path, "w", encoding="utf-8", newline="") as file:
            for entry in self._entries:
                frame = entry.frame.copy()
                if entry.epoch is not None:
                    frame.insert(0, "epoch", entry.epoch)
                frame.insert(0, "condition", spreadsheet_text(entry.condition))
                if "label" in frame:
                    frame["label"] = frame["label"].map(spreadsheet_text)
                header = entry is self._entries[0]
                frame.to_csv(file, index=False, header=header, float_format="%.9g")

    def _write_report(self, path: Path, together: bool) -> None:
        # these import pyplot
        from .._viz.report import add_conditions, add_table, add_to_report

        report = mne.Report(title="Sources found by mne-gmpf")
        self._add_messages(report)  # at the top
        if together:
            add_conditions({e.title: e.result._record for e in self._entries}, report)
        for k, entry in enumerate(self._entries):
            add = add_to_report if k < _MOST_ILLUSTRATED else add_table
            add(
                entry.result._record,
                report,
                entry.title,
                self._subjects_dir,
                entry.frame,
            )
        self._add_messages(report)  # with those that drawing gave
        report.save(path, open_browser=False)

    def _add_messages(self, report: mne.Report) -> None:
        for title, html in self._messages.html().items():
            while title in self._titles:  # or it would replace that condition's section
                title += " of the command"
            report.add_html(html, title, tags=("gmpf",), replace=True)


def _write_diffuse(record: Record, stem: Path) -> None:
    """Write the diffuse part's RMS over the window, unless it is too small to show."""
    if diffuse := notable_diffuse(record):
        rms = diffuse_rms(diffuse)[:, None]
        stc = record.anatomy.estimate(rms, np.arange(len(rms)), record.times[0])
        stc.save(stem, "stc" if isinstance(stc, mne.SourceEstimate) else "h5")
