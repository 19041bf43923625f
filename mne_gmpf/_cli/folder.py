"""The folder that a command fills: all at once, or not at all."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from .text import printable

REPORT, TABLE = "report.html", "sources.csv"


class Folder:
    """It is checked before any fit. `ours` tells the names of the command's files."""

    def __init__(
        self, path: Path, ours: Callable[[str], bool], overwrite: bool
    ) -> None:
        self.path = path.expanduser()
        existing = next(
            p for p in (self.path, *self.path.absolute().parents) if p.exists()
        )
        if not existing.is_dir():
            raise NotADirectoryError(f"--out: {existing} is a file. Give a folder.")
        if not os.access(existing, os.W_OK):
            raise PermissionError(f"--out: {existing} cannot be written. Give another.")
        self._earlier = [
            file
            for file in sorted(self.path.glob("*"))
            if ours(file.name) or file.name in (REPORT, TABLE)
        ]
        if self._earlier and not overwrite:
            raise FileExistsError(
                f"{self._earlier[0]} exists. Pass --overwrite, or choose another --out."
            )

    def fill(self, write: Callable[[Path], None]) -> None:
        """Let `write` put all files aside, and only then move them in."""
        self.path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".gmpf-", dir=self.path) as name:
            draft = Path(name)
            try:
                write(draft)
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno else error
                raise OSError(
                    f"--out: writing to {self.path} failed ({cause}), and its files "
                    "are as they were. Make room, or choose another --out."
                ) from error
            written = {path.name for path in draft.iterdir()}
            for name in written:
                os.replace(draft / name, self.path / name)
        # an earlier run may have found more sources than this one
        for path in self._earlier:
            if path.name not in written:
                path.unlink(missing_ok=True)
        report = printable(str(self.path / REPORT))
        print(f"\nWrote {len(written)} files. Open {report}")
