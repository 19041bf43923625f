"""What the commands print, and the files that they write."""

import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import mne

from .._record.table import peak_rows, text_table
from .._result import GMPFResult

_REPORT, _TABLE = "report.html", "sources.csv"
_MOST_ILLUSTRATED = 12  # results; the report has only the table of any further one


class _Entry(NamedTuple):
    condition: str
    epoch: int | None
    title: str
    stem: str
    result: GMPFResult


class Output:
    """The folder for the results of `conditions`. It is checked before any fit."""

    def __init__(
        self,
        folder: Path,
        conditions: list[str],
        overwrite: bool,
        extra: tuple[str, ...] = (),
    ) -> None:
        self.folder, self._conditions = folder.expanduser(), conditions
        self._stems, self._entries = file_stems(conditions), list[_Entry]()
        existing = next(
            p for p in (self.folder, *self.folder.absolute().parents) if p.exists()
        )
        if not existing.is_dir():
            raise NotADirectoryError(f"--out: {existing} is a file. Give a folder.")
        if not os.access(existing, os.W_OK):
            raise PermissionError(f"--out: {existing} cannot be written. Give another.")
        stems = "|".join(map(re.escape, self._stems))
        ours = re.compile(
            rf"({stems})(-epoch-\d+)?-(source-\d+\.dip|gmpf\.h5)", re.IGNORECASE
        )
        self._earlier = [
            path
            for path in sorted(self.folder.glob("*"))
            if ours.fullmatch(path.name) or path.name in (_REPORT, _TABLE, *extra)
        ]
        if self._earlier and not overwrite:
            raise FileExistsError(
                f"{self._earlier[0]} exists. Pass --overwrite, or choose another --out."
            )

    def add(self, index: int, result: GMPFResult, epoch: int | None = None) -> str:
        """Keep a result of the condition at `index`, and return its title."""
        condition = self._conditions[index]
        title, stem = condition or "Unnamed", self._stems[index]
        if self._conditions.count(condition) > 1:
            title += f" ({self._conditions[: index + 1].count(condition)})"
        if epoch is not None:
            title, stem = f"{title}, epoch {epoch}", f"{stem}-epoch-{epoch:03d}"
        self._entries.append(_Entry(condition, epoch, title, stem, result))
        return title

    def write(
        self,
        subjects_dir: Path | None = None,
        more: Callable[[Path], None] | None = None,
    ) -> None:
        """Write all files aside, with any from `more`, and only then move them in."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".gmpf-", dir=self.folder) as name:
            draft = Path(name)
            for entry in self._entries:
                entry.result.save(draft / f"{entry.stem}-gmpf.h5")
                for k, dipole in enumerate(entry.result.dipoles):
                    dipole.save(draft / f"{entry.stem}-source-{k + 1}.dip")
            self._write_table(draft / _TABLE, subjects_dir)
            self._write_report(draft / _REPORT, subjects_dir)
            if more is not None:
                more(draft)
            written = {path.name for path in draft.iterdir()}
            for name in written:
                os.replace(draft / name, self.folder / name)
        # an earlier run may have found more sources than this one
        for path in self._earlier:
            if path.name not in written:
                path.unlink()
        print(
            f"Wrote {len(written)} files. Open {printable(str(self.folder / _REPORT))}"
        )

    def _write_table(self, path: Path, subjects_dir: Path | None) -> None:
        with open(path, "w", encoding="utf-8", newline="") as file:
            for entry in self._entries:
                frame = entry.result.to_data_frame(subjects_dir)
                if entry.epoch is not None:
                    frame.insert(0, "epoch", entry.epoch)
                frame.insert(0, "condition", spreadsheet_text(entry.condition))
                if "label" in frame:
                    frame["label"] = frame["label"].map(spreadsheet_text)
                header = entry is self._entries[0]
                frame.to_csv(file, index=False, header=header, float_format="%.9g")

    def _write_report(self, path: Path, subjects_dir: Path | None) -> None:
        from .._viz.report import add_table  # imports pyplot, so after main's choice

        report = mne.Report(title="Sources found by mne-gmpf")
        for entry in self._entries[:_MOST_ILLUSTRATED]:
            entry.result.add_to_report(report, entry.title, subjects_dir)
        for entry in self._entries[_MOST_ILLUSTRATED:]:
            add_table(entry.result._record, report, entry.title, subjects_dir)
        report.save(path, open_browser=False)


def print_sources(title: str, result: GMPFResult, subjects_dir: Path | None) -> None:
    """Print the table of a result."""
    rows = peak_rows(result._record, subjects_dir)
    print(
        printable(title), text_table(rows) if rows else "No source found.", "", sep="\n"
    )


def file_stems(names: list[str]) -> list[str]:
    """Turn any names into safe file names that differ, even where case is ignored."""
    stems: list[str] = []
    for name in names:
        stem = base = re.sub(r"\W+", "_", name).strip("_")[:48] or "condition"
        copies = 1
        while stem.casefold() in map(str.casefold, stems):
            copies += 1
            stem = f"{base}_{copies}"
        stems.append(stem)
    return stems


def spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from reading `text` as a formula."""
    return f"'{text}" if re.match(r"\s*[=+\-@]|[\t\r]", text) else text


def printable(text: str) -> str:
    """Put `text` on one line, free of the codes that steer a terminal."""
    return "".join(
        c if c.isprintable() else "?" for c in re.sub(r"\s*\n\s*", " ", text)
    )
